"""The cache's keys, and what happens when its files are damaged or cannot be written."""

import os
import subprocess
import sys

import pytest

from bayes_msgarch.compiler import digests

FIT = """
import bayes_msgarch as bm
model, y = bm.MSGARCH(1, "arch", stationarity=None), bm.datasets.sp500()[:300]
fit = model.fit(y, draws=20, tune=20, cores=1, random_seed=1, progressbar=False, sampler={!r})
print(fit.posterior["omega"].to_numpy().tobytes().hex())
"""
KINDS = {  # each by a word that only its files have
    "the hashes of the modules": b"kernels.digests",
    "a recorded program": b"kernels.program",
    "a C function": b"_run",
    "a kernel": b"forward",
}
DAMAGE = {
    "zeroed": lambda old: old[: len(old) // 2] + bytes(4096) + old[len(old) // 2 + 4096 :],
    "cut short": lambda old: old[: len(old) // 2],
    "emptied": lambda old: b"",
}


def draws(folder, sampler="nuts", before="", flags=""):
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={folder}{flags}"}
    command = [sys.executable, "-c", before + FIT.format(sampler)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and len(done.stdout) > 1000, done.stderr
    return done.stdout


@pytest.mark.slow
def test_each_kind_of_damage_to_each_kind_of_file_leaves_the_draws_as_they_were(tmp_path):
    expected, kinds = draws(tmp_path), {}
    for path in (tmp_path / "numba").glob("*.bin"):
        kind = next((k for k, word in KINDS.items() if word in path.read_bytes()), "a kernel")
        kinds.setdefault(kind, []).append(path)
    assert kinds.keys() == KINDS.keys()
    assert {path.suffix for path in (tmp_path / "numba").iterdir()} <= {".bin", ".lock"}
    for kind, paths in kinds.items():
        for name, damage in DAMAGE.items():
            damaged = {path: damage(path.read_bytes()) for path in paths}
            for path, content in damaged.items():
                path.write_bytes(content)
            assert draws(tmp_path) == expected, (kind, name)
            assert all(path.read_bytes() != content for path, content in damaged.items())


@pytest.mark.slow
def test_a_graph_that_is_compiled_whole_survives_damage_and_needs_no_cache(tmp_path):
    expected = draws(tmp_path, "gibbs")
    for path in (tmp_path / "numba").iterdir():
        path.write_bytes(DAMAGE["zeroed"](path.read_bytes()))
    assert draws(tmp_path, "gibbs") == expected
    assert draws(tmp_path / "unused", "gibbs", flags=",numba__cache=False") == expected


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it needs resource limits")
def test_a_full_disk_means_compiling_in_memory(tmp_path):
    draws(tmp_path, before="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))")
    assert {path.suffix for path in (tmp_path / "numba").iterdir()} <= {".lock"}


def test_a_key_sees_the_code_that_a_module_uses_and_nothing_else():
    def key(**changes):
        sources = {
            "p.kernel": "from p import helper\ndef f(): return helper.g()",
            "p.helper": "def g():\n    from p.far import ONE\n    return ONE",
            "p.far": "ONE = 1",
            "p.other": "TWO = 2",
        }
        sources |= {f"p.{name}": text for name, text in changes.items()}
        modules = {name: digests.parsed(text.encode()) for name, text in sources.items()}
        return digests.reached_from("p.kernel", modules)

    assert key() == key(other="TWO = 3") == key(far='"""One."""\n\n# why\nONE = (\n1)\n"""It."""')
    assert key() != key(far="ONE = 1.0")
    used = digests.reached_from("bayes_msgarch.kernels.recursion", digests._MODULES)
    assert (
        "bayes_msgarch.compiler.fast.llvm_hooks" in used
        and "bayes_msgarch.filters.grid.kernel" not in used
    )
