"""Against a separate NumPy implementation (California) and SpatialExtremes (Switzerland)."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

FAMILY = msp.GeometricGaussian("exponential", variance=9)
CORRELATIONS = ("exponential", "gaussian", "cauchy", "matern")
SWISS = {
    "smith_isotropic": msp.Smith(),
    "smith_anisotropic": msp.Smith(geometry="anisotropic"),
    **{f"schlather_{name}": msp.Schlather(name) for name in CORRELATIONS},
    **{f"geometric_{name}": msp.GeometricGaussian(name, variance=9) for name in CORRELATIONS},
    "brown_resnick": msp.BrownResnick(),
    "extremal_t_exponential": msp.ExtremalT("exponential"),
}


@pytest.mark.parametrize(
    ("name", "threshold"),
    [("site_threshold", 0.98), ("site_block_threshold", msp.Quantile(0.98, per="block"))],
)
def test_california(shared, california_blocks, name, threshold):
    folder = shared / "reference" / "california"
    summary = json.loads((folder / "summary.json").read_text())
    wanted, table = summary[name], pd.read_csv(folder / f"margins_{name}.csv", index_col=0)
    margins = msp.fit_margins(california_blocks, mu="(1 + soi | site)", threshold=threshold)
    fit = msp.fit_dependence(margins, FAMILY, distance="degrees")

    maxima = fit.blocks["maxima"]
    assert maxima.shape == (summary["blocks"], summary["sites"])
    assert maxima.count() == summary["valid_site_blocks"]
    assert f"{wanted['exceedances']:,} exceedances" in repr(fit)
    assert margins.loglik == pytest.approx(wanted["step1_loglik"], abs=0.01)
    assert margins.clic == pytest.approx(wanted["step1_clic"], abs=0.02)
    for term in margins.params:
        error = table[f"se_{term}"]
        assert ((fit.params[term].to_series() - table[term]) / error).abs().max() < 0.01
        assert fit.se[term].values == pytest.approx(error.values, rel=0.01)
    z = fit.params["mu_soi"] / fit.se["mu_soi"]
    assert (z < 0).sum() == wanted["soi_slopes_negative"]
    assert (abs(z) > 1.96).sum() == wanted["soi_slopes_significant"]

    assert float(fit.params["range"]) == pytest.approx(wanted["range_degrees"], rel=1e-3)
    assert fit.loglik == pytest.approx(wanted["step2_loglik_frechet_scale"], abs=0.05)
    known = msp.fit_dependence(fit.frechet, FAMILY, distance="degrees")
    for step, key in [(fit, "se_log_range"), (known, "se_log_range_if_margins_were_known")]:
        assert float(step.se["range"] / step.params["range"]) == pytest.approx(
            wanted[key], rel=1e-3
        )


@pytest.mark.parametrize("name", SWISS)
def test_swiss_rainfall(shared, name):
    folder = shared / "reference" / "swiss_rainfall"
    wanted = json.loads((folder / "dependence.json").read_text())[name]
    z, stations = (pd.read_csv(folder / f, index_col=0) for f in ("frechet.csv", "stations.csv"))
    frechet = xr.DataArray(z, dims=("block", "site"))
    frechet = frechet.assign_coords({k: ("site", stations[k].values) for k in "xy"})
    fit = msp.fit_dependence(frechet, SWISS[name])
    assert fit.loglik == pytest.approx(wanted["loglik"], abs=0.01)
    for theirs, value in wanted["estimate"].items():
        ours = {"smooth": "smoothness", "DoF": "df"}.get(theirs, theirs)
        assert float(fit.params[ours]) == pytest.approx(value, rel=1e-3)


def test_daily_records_beat_maxima_on_california(california_blocks, california_fit):
    m1 = msp.fit_pairwise(california_blocks, FAMILY, mu="(1 + soi | site)", distance="degrees")
    assert m1.converged
    ratio = (california_fit.se / m1.se).median()
    assert ratio["mu_soi"] < 1
    assert ratio["xi_Intercept"] < 1


@pytest.mark.parametrize("unit", [1, 1e-5, 1e4])
def test_gev_fit_to_maxima_in_any_unit(unit):
    p = (np.arange(40) + 0.5) / 40
    maxima = unit * (30 + 100 * ((-np.log(p)) ** -0.1 - 1))
    array = xr.DataArray(maxima[:, None], {"block": np.arange(40), "site": ["a"]})
    fit = msp.fit_margins(msp.blocks_from_maxima(array), threshold=msp.Largest(1))
    mu, log_sigma, xi = fit.summary()["estimate"]
    assert (mu / unit, np.exp(log_sigma) / unit, xi) == pytest.approx(
        (30.0281, 9.8376, 0.09585), abs=6e-5
    )
    assert fit.loglik + 40 * np.log(unit) == pytest.approx(-156.8278, abs=1e-4)
    assert msp.return_level(fit, 100).item() / unit == pytest.approx(86.902, abs=1e-3)
