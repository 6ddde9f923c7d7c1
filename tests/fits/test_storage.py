import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.fits import storage
from pymc_msp.fits.lookup import posterior_of

SAVED = Path(__file__).parent / "saved"
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.fixture(scope="module")
def blocks(demo_blocks):
    blocks = demo_blocks.isel(site=[0, 1, 4, 5]).assign_coords(
        site=["007", "Île-Nord", "a/b", "NA"]
    )
    note = np.array(["x", None, "", "é"], object)
    return blocks.assign_coords({"zone": ("site", list("aabb")), "note / remark": ("site", note)})


MAKERS = {
    "margins": lambda b: msp.fit_margins(
        b, "zone + center(soi)", threshold=msp.Level([20, 21, 22, 23])
    ),
    "two-step": lambda b: msp.fit_dependence(
        msp.fit_margins(b, "(soi | site)", threshold=msp.Quantile(0.95, "block")),
        msp.ExtremalT("cauchy", df=2),
        weights=lambda d: 100 / d,
    ).with_correction(),
    "known": lambda b: msp.fit_dependence(msp.fit_margins(b).frechet, msp.Smith()),
    "pairwise": lambda b: msp.fit_pairwise(b, msp.Schlather(), xi="0", sigma_link="identity"),
}


@pytest.mark.parametrize("kind", MAKERS)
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


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_every_released_format_opens(version):
    fit = msp.load(SAVED / f"format-{version}.nc")
    wanted = json.loads((SAVED / f"format-{version}.json").read_text())
    table = fit.summary()
    for column in ("estimate", "se"):
        assert table[column].to_dict() == pytest.approx(wanted[column])
    # The stored data and specification still give the stored optimum.
    again = msp.fit_dependence(fit.margins, msp.GeometricGaussian(variance=9))
    assert [again.loglik, fit.loglik] == pytest.approx([wanted["loglik"]] * 2)
    assert fit.with_correction("none").summary()["se"].to_dict() == pytest.approx(
        wanted["se"], rel=1e-5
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


def test_a_failed_save_leaves_the_old_file(demo_fit, tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "full")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(storage.os, "fsync", disk_full)
    for path in (tmp_path / "fit.nc", tmp_path / "absent" / "fit.nc"):
        with pytest.raises(msp.InputError, match="Cannot write"):
            demo_fit.save(path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
