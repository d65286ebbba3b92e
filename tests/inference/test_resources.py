"""The limit on BLAS's threads, on which the draws' last digits depend."""

from concurrent.futures import ThreadPoolExecutor

from bayes_msgarch.inference.resources import _libraries, one_blas_thread


def threads():
    return [library["num_threads"] for library in _libraries().select(user_api="blas").info()]


def test_the_limit_holds_in_each_thread_that_comes_to_fit():
    limited, before = one_blas_thread()(threads), threads()
    with ThreadPoolExecutor(1) as worker:
        found = limited(), worker.submit(limited).result(), limited()
    assert found == ([1] * len(before),) * 3 and threads() == before


def test_the_last_of_two_fits_to_end_lifts_the_limit():
    first, second, before = one_blas_thread(), one_blas_thread(), threads()
    with ThreadPoolExecutor(1) as worker:
        first.__enter__()
        worker.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        meanwhile = threads()
        worker.submit(second.__exit__, None, None, None).result()
    assert meanwhile == [1] * len(before) and threads() == before
