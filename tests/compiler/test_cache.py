"""The cache's keys, and what happens when its files are damaged or cannot be written."""

import itertools
import os
import shutil
import subprocess
import sys

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from support import ROOT, accelerator_only

from bayes_msgarch.compiler import cache, digests
from bayes_msgarch.compiler.graphs import graph_digest

FIT = """
import bayes_msgarch as bm
model, y = bm.MSGARCH(1, "arch", stationarity=None), bm.datasets.sp500()[:300]
fit = model.fit(y, draws=20, tune=20, cores=1, random_seed=1, progressbar=False, sampler={!r})
print(fit.posterior["omega"].to_numpy().tobytes().hex())
"""
FULL_DISK = """
import resource, sys
sys.dont_write_bytecode = True  # Python would keep its own files, cut short
resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))  # PyTensor needs small temporary files
"""
KINDS = {  # each by a word that only its files have
    "the hashes of the modules": b"compiler.digests",
    "a recorded program": b"fast.program",
    "the interpreter": b"fast.machine",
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
@accelerator_only
def test_damage_to_each_kind_of_file_leaves_the_draws_as_they_were(tmp_path):
    expected, kinds = draws(tmp_path), {}
    for path in (tmp_path / "numba").glob("*.bin"):
        kind = next((k for k, word in KINDS.items() if word in path.read_bytes()), "a kernel")
        kinds.setdefault(kind, []).append(path)
    assert kinds.keys() == KINDS.keys()
    assert {path.suffix for path in (tmp_path / "numba").iterdir()} <= {".bin", ".lock"}
    damages = itertools.cycle(DAMAGE.values())
    for kind in KINDS:
        damaged = {path: next(damages)(path.read_bytes()) for path in sorted(kinds[kind])}
        for path, content in damaged.items():
            path.write_bytes(content)
        assert draws(tmp_path) == expected, kind
        assert all(path.read_bytes() != content for path, content in damaged.items())


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_counts_as_absent(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    content = np.random.default_rng(0).bytes(20_000)
    cache.write("key", content)
    assert cache.read("key") == content
    (path,) = tmp_path.iterdir()
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert cache.read("key") is None


@pytest.mark.slow
@accelerator_only
def test_a_graph_that_is_compiled_whole_survives_damage_and_needs_no_cache(tmp_path):
    expected = draws(tmp_path, "gibbs")
    for path in (tmp_path / "numba").iterdir():
        path.write_bytes(DAMAGE["zeroed"](path.read_bytes()))
    assert draws(tmp_path, "gibbs") == expected
    assert draws(tmp_path / "unused", "gibbs", flags=",numba__cache=False") == expected


@pytest.mark.slow
@accelerator_only
@pytest.mark.skipif(os.name != "posix", reason="it needs resource limits")
def test_a_full_disk_means_compiling_in_memory(tmp_path):
    draws(tmp_path, before=FULL_DISK)
    (verdict,) = (path for path in (tmp_path / "numba").iterdir() if path.suffix != ".lock")
    assert verdict.suffix == ".bin" and verdict.stat().st_size < 100  # the self-check's; it is tiny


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


def test_a_graphs_digest_sees_constants_wiring_and_inner_graphs():
    def digest(step, data=1.0):
        x, y = pt.dvector(), pt.dscalar()
        path = pytensor.scan(
            step, x + np.r_[np.zeros(2000), data, np.zeros(2000)], y, return_updates=False
        )
        return graph_digest([x, y], [path])

    steps = lambda a, b: a - b, lambda a, b: b - a, lambda a, b: a - 2 * b, lambda a, b: a - 3 * b
    assert digest(steps[0]) == digest(steps[0]) != digest(steps[0], 2.0)
    assert len(set(map(digest, steps))) == 4


WITHOUT_CACHE = """
import numpy as np
from bayes_msgarch.kernels.chain import stationary_law
print(*stationary_law()(np.array([[0.5, 0.5], [0.5, 0.5]])))
"""
WHOLE_FIT = """
import bayes_msgarch as bm
print(bm.MSGARCH(1).fit(bm.datasets.sp500()[:500], random_seed=1, progressbar=False).converged)
"""


@pytest.mark.slow
@pytest.mark.parametrize("case", ["off", "read-only", "read-only, and used before"])
@pytest.mark.parametrize(
    ("script", "printed"),
    [(WITHOUT_CACHE, "0.5 0.5"), (WHOLE_FIT, "True")],
    ids=["kernel", "fit"],
)
def test_no_cache_means_compiling_in_memory(case, script, printed, tmp_path):
    command, flags = [sys.executable, "-c", script], f"base_compiledir={tmp_path}"
    if case == "off":
        flags += ",numba__cache=False"
    else:
        if os.name != "posix" or (os.geteuid() == 0 and not shutil.which("setpriv")):
            pytest.skip("folders cannot be made read-only here")
        if os.geteuid() == 0:  # root would write there all the same
            command = [
                "setpriv",
                "--bounding-set=-dac_override",
                "--inh-caps=-dac_override",
                *command,
            ]
        if "before" in case:
            (tmp_path / "numba").mkdir(0o555)
        tmp_path.chmod(0o555)
    environment = os.environ | {"PYTENSOR_FLAGS": flags}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.stdout.split() == printed.split() and "self-check" not in done.stderr, done.stderr
    assert not list(tmp_path.rglob("*.bin")) and not list(ROOT.glob("bayes_msgarch/**/*.nb?"))


def test_the_cache_drops_its_oldest_files_and_no_others(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "MOST_BYTES", 5000)
    names = ["theirs.nbc", *(f"f-bayes-msgarch-{age}.nbc" for age in range(6))]
    for age, name in enumerate(names):
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (age, age))
    assert cache.kept("key", lambda: 7) == cache.kept("key", lambda: 8) == 7
    assert {path.name for path in tmp_path.glob("*.nbc")} == {names[0], *names[-2:]}
    (tmp_path / "bayes-msgarch-key.bin").write_bytes(b"damaged")
    assert cache.kept("key", lambda: 9) == 9
