"""What is shown while work goes on."""

import io
import sys

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

import bayes_msgarch as bm
from bayes_msgarch.inference import sampling
from bayes_msgarch.inference.mcmc import cost
from bayes_msgarch.inference.progress import progress


def test_a_log_gets_a_few_plain_lines(returns, capsys):
    bm.MSGARCH().fit(returns, random_seed=1)
    written = capsys.readouterr().err
    assert "\r" not in written and 2 <= len(written.splitlines()) <= 8 and len(written) < 800
    assert "100%" in written.splitlines()[-1]


def test_a_long_fit_says_so_before_it_starts(returns, capsys, monkeypatch):
    def said(seconds, **options):
        monkeypatch.setattr(cost, "_gradient_seconds", lambda _: seconds)
        with pytest.raises(TypeError, match="not callable"):
            bm.MSGARCH(1).fit(returns, cores=1, **options)
        return capsys.readouterr().err

    monkeypatch.setattr(sampling, "find_modes", None)  # the first thing that takes time
    assert "will take about 14 minutes" in said(0.01)
    assert "will take" not in said(1e-4) + said(0.01, max_seconds=30) + said(1, progressbar=False)


def test_a_terminal_gets_a_bar_and_a_quick_job_nothing(monkeypatch, capsys):
    list(progress("quick", True, range(3), delay=3))
    list(progress("hidden", False, range(3)))
    assert not capsys.readouterr().err
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", screen)
    list(progress("work", True, range(3)))
    assert "\rwork: 100%|" in screen.getvalue()


def test_a_notebook_gets_one_html_bar():
    code = "from bayes_msgarch.inference.progress import progress\n"
    code += "for _ in progress('a <b>', True, range(3)): pass"
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    NotebookClient(book, resources={"metadata": {"path": ROOT}}).execute()
    (output,) = book.cells[0].outputs
    assert output.data["text/html"].startswith(
        '<progress value="3" max="3"></progress> a &lt;b&gt;'
    )
