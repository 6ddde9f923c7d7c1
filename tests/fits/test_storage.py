import gc
import json
import resource
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.fits.fit import state_of
from pymc_msp.fits.lookup import posterior_of

SAVED = Path(__file__).parent / "saved"
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.fixture(scope="module")
def blocks(demo_blocks):
    blocks = demo_blocks.isel(site=[0, 1, 4, 5], block=slice(30)).assign_coords(
        site=["007", "Île-Nord", "a/b", "NA"]
    )
    note = np.array(["x", None, "", "é"], object)
    return blocks.assign_coords({"zone": ("site", list("aabb")), "note / remark": ("site", note)})


def rounded(blocks):
    return blocks.assign({name: (blocks[name] / 3).round() * 3 for name in ("daily", "maxima")})


MAKERS = {
    "margins": lambda b: msp.fit_margins(
        b, "zone + center(soi)", threshold=msp.Level([20, 21, 22, 23])
    ),
    "two-step": lambda b: msp.fit_dependence(
        msp.fit_margins(b, "(soi | site)", threshold=msp.Quantile(0.95, "block")),
        msp.ExtremalT("cauchy", df=2),
        weights=lambda d: 100 / d,
    ).with_correction(),
    "auto": lambda b: msp.fit_dependence(
        msp.fit_margins(rounded(b), xi="1", scaling="soi", threshold="auto"),
        msp.Inverted(msp.BrownResnick(smoothness=1)),
    ).with_correction("jackknife"),
    "smooth": lambda b: msp.fit_margins(
        b, "s(soi) + day + (1 | site)", xi="1", threshold=msp.Peaks(msp.Level(22.0), 3)
    ),
    "known": lambda b: msp.fit_dependence(msp.fit_margins(b).frechet, msp.Smith()),
    "pairwise": lambda b: msp.fit_pairwise(b, msp.Schlather(), xi="0", sigma_link="identity"),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind == "smooth")) for kind in MAKERS]
)
def test_a_loaded_fit_is_the_original(blocks, tmp_path, kind):
    fit = MAKERS[kind](blocks)
    fit.save(tmp_path / "fit.nc")
    loaded = msp.load(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert repr(loaded) == repr(fit)
    assert loaded.family == fit.family
    assert loaded.params["site"].values.tolist() == ["007", "Île-Nord", "a/b", "NA"]
    xr.testing.assert_identical(loaded.blocks, fit.blocks)
    pd.testing.assert_frame_equal(loaded.cov, fit.cov, check_exact=True)
    for draw in (lambda f: f.normal_draws(5, 1), lambda f: f.bootstrap(3, 1)):
        xr.testing.assert_allclose(*(posterior_of(draw(f)) for f in (loaded, fit)), rtol=1e-9)
    assert set(loaded.posterior_model().named_vars) == set(fit.posterior_model().named_vars)


@pytest.mark.parametrize("version", [1, 2])
def test_every_released_format_opens(version):
    fit = msp.load(SAVED / f"format-{version}.nc")
    wanted = json.loads((SAVED / f"format-{version}.json").read_text())
    table = fit.summary()
    for column in ("estimate", "se"):
        assert table[column].to_dict() == pytest.approx(wanted[column])
    # The stored data and specification still give the stored optimum.
    family = msp.GeometricGaussian(variance=9)
    again = msp.fit_dependence(fit.margins, family if version == 1 else msp.Inverted(family))
    assert [again.loglik, fit.loglik] == pytest.approx([wanted["loglik"]] * 2)
    assert fit.with_correction("none" if version == 1 else "jackknife").summary()[
        "se"
    ].to_dict() == pytest.approx(wanted["se"], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "at"), [("2-year", {"block": 2020, "soi": 1}), ("3", {"block": 2020})]
)
def test_a_trend_in_the_year_keeps_its_answers(name, at):
    fit = msp.load(SAVED / f"format-{name}.nc")
    wanted = json.loads((SAVED / f"format-{name}.json").read_text())
    for column in ("estimate", "se"):
        assert fit.summary()[column].to_dict() == pytest.approx(wanted[column])
    assert msp.return_level(fit, 50, at).values == pytest.approx(wanted["levels"])


def test_an_earlier_fit_scaled_by_the_year_is_centred_on_opening():
    old, at = msp.load(SAVED / "format-2-year.nc"), {"block": 2020, "soi": 1}
    new = msp.fit_margins(old.blocks, "(1 + soi | site)", xi="1", scaling="block")
    ends = (msp.interval(msp.return_level(f, 50, at, f.normal_draws(200, 1))) for f in (old, new))
    xr.testing.assert_allclose(*ends, rtol=0.01)


def test_format_3_holds_what_rivers_need():
    fit = msp.load(SAVED / "format-3.nc")
    assert fit.tail == "open" and "mu_link" in fit.choices
    assert fit.threshold == msp.Peaks(0.9, 2, local=True)
    assert fit.blocks["history_upper"].count() == 12
    assert fit.params["zero_chance"].values.tolist() == [1 / 8, 0, 0, 0]
    assert "along the river" in repr(fit)
    # The stored data and specification still give the stored optimum.
    estimate = state_of(fit)
    np.testing.assert_allclose(
        estimate.refit(exact=True).values[: estimate.split], estimate.beta, atol=1e-6
    )


def test_damaged_and_foreign_files_get_a_clear_error(tmp_path):
    whole, path = (SAVED / "format-1.nc").read_bytes(), tmp_path / "fit.nc"
    for content in (b"", b"station,date\n", whole[:100], whole[: len(whole) // 2], whole[:-1]):
        path.write_bytes(content)
        with pytest.raises(msp.InputError, match="truncated, damaged, or not a saved fit"):
            msp.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file["estimate/theta"][0] += 1
    with pytest.raises(msp.InputError, match="checksum"):
        msp.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(msp.InputError, match=r"version 99.*Upgrade"):
        msp.load(path)
    xr.Dataset({"pr": ("time", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(msp.InputError, match="not a fit saved by pymc-msp"):
        msp.load(path)
    with pytest.raises(msp.InputError, match="no file"):
        msp.load(tmp_path / "absent.nc")


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("blocks/observed_days", lambda v: v // 2),
        ("blocks/block", lambda v: v + 30),
        ("estimate/second", lambda v: v[::-1]),
        ("blocks/daily", lambda v: np.where(v == 0, np.nan, v)),
    ],
)
def test_any_altered_array_is_refused(demo_fit, tmp_path, name, edit):
    demo_fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file[name][...] = edit(file[name][...])
    with pytest.raises(msp.InputError, match="checksum"):
        msp.load(tmp_path / "fit.nc")


def test_format_1_cannot_send_a_kernel_out_of_bounds(tmp_path):
    path = Path(shutil.copy(SAVED / "format-1.nc", tmp_path))
    with h5py.File(path, "r+") as file:
        file["estimate/second"][0] = 10**9
    with pytest.raises(msp.InputError, match="not pairs of its sites"):
        msp.load(path)


def test_a_full_disk_leaves_the_old_file(demo_fit, tmp_path):
    (tmp_path / "fit.nc").write_text("old")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        with pytest.raises(msp.InputError, match="Cannot write"):
            demo_fit.save(tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    for path in (tmp_path / "absent" / "fit.nc", tmp_path / ("n" * 300), tmp_path):
        with pytest.raises(msp.InputError, match="Cannot write"):
            demo_fit.save(path)
    gc.collect()  # what the failed saves left behind
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_saving_follows_a_link_and_keeps_permissions(demo_fit, tmp_path):
    target, link = tmp_path / ("n" * 240), tmp_path / "link.nc"
    target.touch(0o600)
    link.symlink_to(target)
    demo_fit.save(link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert msp.load(target).loglik == demo_fit.loglik
