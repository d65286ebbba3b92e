"""Saved fits and model files."""

import json
import os
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import EXAMPLES, GARCH, ROOT, example

import bayes_msgarch as bm
from bayes_msgarch.results.storage.netcdf import FORMAT_VERSION

RELEASED = ROOT / "tests" / "data"  # never regenerate these: they stand for users' own files

DAYS = pd.date_range("2021-03-20", periods=12, name="when")
INDEXES = {
    "range": pd.RangeIndex(5, 29, 2),
    "integers": pd.Index(np.arange(12, dtype=np.int32) ** 2),
    "floats": pd.Index(np.linspace(0, 1, 12)),
    "text": pd.Index(list("abcdefghijké")),
    "days": DAYS,
    "seconds": DAYS.as_unit("s").delete(3).append(pd.DatetimeIndex(["2022-01-01"]).as_unit("s")),
    "zone": DAYS.tz_localize("Europe/London"),
    "offset": DAYS.tz_localize("+05:30"),
    "holidays": pd.bdate_range(
        "2021-01-03", periods=12, freq="C", weekmask="Sun Mon Tue", holidays=["2021-02-01"]
    ),
    "relative": pd.date_range("2020-01-15", periods=12, freq=pd.DateOffset(months=1)),
    "periods": pd.period_range("2020-01", periods=12, freq="M"),
    "durations": pd.timedelta_range("1h", periods=12, freq="h"),
    "categories": pd.CategoricalIndex(list("abcabcabcabc")),
    "levels": pd.MultiIndex.from_product([DAYS[:6], ["am", "pm"]], names=["day", "half"]),
}


def assert_same_fit(first, second):
    assert first.model == second.model and repr(first) == repr(second)
    xr.testing.assert_identical(first.posterior, second.posterior)
    pd.testing.assert_series_equal(first.y, second.y, check_index_type=True, check_exact=True)
    forecasts = (fit.forecast(3, paths=20, random_seed=0).returns for fit in (first, second))
    xr.testing.assert_identical(*forecasts)


def test_a_sampled_fit_comes_back_whole_from_a_small_file(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert_same_fit(fit, loaded)
    assert loaded.idata.identical(fit.idata) and loaded.converged
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert (tmp_path / "fit.nc").stat().st_size < fit.idata.nbytes / 50


@pytest.mark.parametrize("family", EXAMPLES)
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_every_family_and_kind_of_index_comes_back(index, family, tmp_path):
    model = replace(example(family)[0], priors={"alpha": bm.Prior("Uniform", lower=0, upper=0.3)})
    y = pd.Series(np.random.default_rng(0).normal(size=12), index, name=("a/b", 1))
    fit = model.fix(y, example(family)[1])
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(fit, bm.load(tmp_path / "fit.nc"))
    assert fit.idata["log_likelihood"]["y"].shape == (1, 1, 12)


@pytest.mark.parametrize(
    "path", sorted(RELEASED.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_files_of_every_released_format_load_whole(path):
    fit, expected = bm.load(path), json.loads(path.with_suffix(".json").read_text())
    assert fit.model == bm.load_model(path.with_suffix(".toml"))
    assert (fit.y.name, str(fit.y.index[-1]), fit.converged) == tuple(expected["facts"])
    assert fit.summary()["mean"].to_dict() == pytest.approx(expected["means"])
    assert fit.summary()["sd"].sum() == pytest.approx(expected["spread"])
    assert fit.idata["log_likelihood"]["y"].sum().item() == pytest.approx(
        expected["log_likelihood"]
    )
    assert fit.forecast(1).value_at_risk()[1] == pytest.approx(expected["value_at_risk"])


def test_the_current_format_has_files_kept():
    assert list((RELEASED / f"format-{FORMAT_VERSION}").rglob("*.nc"))


@pytest.fixture
def saved(returns, tmp_path):
    bm.MSGARCH().fix(returns, GARCH).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_failed_save_keeps_the_old_file(saved, returns, monkeypatch):
    def fail(_):
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        bm.MSGARCH().fix(returns[:9], GARCH).save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_newer_file_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        bm.load(saved)


def test_damage_is_detected(saved):
    whole = saved.read_bytes()
    with h5py.File(saved, "r+") as file:
        file["posterior/beta"][0, 0, 0] = 0.5
    xr.Dataset({"x": ("x", [1])}).to_netcdf(saved.with_name("foreign.nc"), engine="h5netcdf")
    for content in (
        saved.read_bytes(),
        whole[:-900],
        b"",
        saved.with_name("foreign.nc").read_bytes(),
    ):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="damaged, or is not a saved fit"):
            bm.load(saved)
    with pytest.raises(FileNotFoundError):
        bm.load(saved.with_name("absent.nc"))


@pytest.mark.parametrize("path", sorted((ROOT / "models").rglob("*.toml")), ids=lambda p: p.stem)
def test_shipped_model_files(path):
    model = bm.load_model(path)
    assert type(model).__name__ in path.read_text()
    if "[params]" in path.read_text():
        assert np.isfinite(model.simulate(bm.load_params(path), 50, random_seed=0)["y"]).all()


def test_model_file_with_priors(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        'model = "MSGARCH"\nregimes = 3\nstationarity = "none"\n[priors]\nmu = 0\n'
        'alpha = { distribution = "Uniform", lower = 0, upper = 1 }\n'
    )
    priors = {"mu": 0, "alpha": bm.Prior("Uniform", lower=0, upper=1)}
    assert bm.load_model(path) == bm.MSGARCH(3, stationarity=None, priors=priors)
    for text, message in (
        ('model = "MSGARCH"\nregime = 3', "one of .*'regimes'.*not 'regime'"),
        ('model = "os.system"', "Loading runs no code"),
        ('model = "GARCH"', "model must be one of"),
        ("model = ", "not a TOML file"),
    ):
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            bm.load_model(path)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_a_model_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_text('# à trois\nmodel = "msgarch"\nregimes = 3', encoding)
    assert bm.load_model(tmp_path / "a.toml") == bm.MSGARCH(3)


@pytest.mark.parametrize("text", ["a = " + "[" * 5000 + "]" * 5000, "a." * 500 + "a = 1"], ids=len)
def test_a_model_file_nested_without_end_is_refused(tmp_path, text):
    (tmp_path / "a.toml").write_text(f'model = "MSGARCH"\n{text}')
    with pytest.raises(ValueError, match="more than 20 deep"):
        bm.load_model(tmp_path / "a.toml")


def test_a_saved_file_keeps_its_kind_of_return_and_its_baseline():
    simple, trending = (bm.load(RELEASED / "format-5" / f"{n}.nc") for n in ("simple", "trending"))
    assert simple.forecast(1).summary()["kind"][1] == "simple"
    assert trending.residuals().abs().max() < 4 and trending._draws.data.baseline.persistent


def test_a_saved_file_keeps_its_mark_of_levels():
    assert "upper[0.95]" in bm.load(RELEASED / "format-6" / "levels.nc").forecast(1).summary()
