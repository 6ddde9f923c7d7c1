import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_msp as msp
from pymc_msp.likelihoods import max_stable, point_process
from pymc_msp.likelihoods.gev import from_frechet

FAMILY = msp.GeometricGaussian("exponential", variance=9)


def two_step(blocks, **options):
    return msp.fit_dependence(msp.fit_margins(blocks, mu="(1 + soi | site)"), FAMILY, **options)


def with_days(blocks, **sites):
    blocks = blocks.copy(deep=True)
    for site, values in sites.items():
        blocks["daily"].loc[:, site] = values + 0 * blocks["daily"].loc[:, site]
    return blocks.assign(maxima=blocks["daily"].max("day"))


def frechet_field(family, sites, blocks, seed=0):
    xyz = np.random.default_rng(seed).uniform(0, [100, 100, 1500], (sites, 3))
    z = family.simulate(xyz[:, : 3 if family.geometry == "climate" else 2], blocks, seed)
    coords = {name: ("site", c) for name, c in zip(("x", "y", "elevation_m"), xyz.T, strict=True)}
    return xr.DataArray(z, coords, ("block", "site"))


@settings(max_examples=8)
@given(st.permutations(range(16)), st.integers(-6, 6), st.integers(-3, 5), st.booleans())
def test_order_and_units_change_nothing_else(demo_fit, order, rain, length, reverse):
    rain, length, blocks = 10.0**rain, 10.0**length, demo_fit.blocks
    blocks = blocks.assign(daily=blocks["daily"] * rain, maxima=blocks["maxima"] * rain)
    blocks = blocks.assign(soi=blocks["soi"] * length)
    blocks = blocks.assign_coords(x=blocks["x"] * length, y=blocks["y"] * length)
    fit = two_step(blocks.isel(site=order, block=slice(None, None, -1 if reverse else 1)))
    factors = {"mu_Intercept": rain, "mu_soi": rain / length, "xi_Intercept": 1, "range": length}
    for name, factor in factors.items():
        for got, wanted in [(fit.params, demo_fit.params), (fit.se, demo_fit.se)]:
            assert abs((got[name] / factor - wanted[name]) / demo_fit.se[name]).max() < 1e-3


@pytest.mark.parametrize(
    "truth",
    [
        msp.Smith(cov11=300, cov12=-120, cov22=150, geometry="climate", elevation_weight=0.02),
        msp.Schlather("cauchy", range=40, geometry="anisotropic", angle=1.2, ratio=0.4),
        msp.GeometricGaussian("gaussian", range=50, variance=3),
        msp.BrownResnick(range=40, smoothness=1.3, geometry="anisotropic", angle=-0.7, ratio=0.5),
        msp.ExtremalT(
            range=150, df=4, geometry="climate", angle=0.3, ratio=0.5, elevation_weight=0.05
        ),
    ],
    ids=repr,
)
def test_known_dependence_is_recovered_despite_gaps(truth):
    z = frechet_field(truth, 18, 300)
    z = z.where(np.random.default_rng(1).random(z.shape) > 0.15)
    correlation = [truth.correlation] if hasattr(truth, "correlation") else []
    fit = msp.fit_dependence(z, type(truth)(*correlation, geometry=truth.geometry))
    for name, row in fit.summary().iterrows():
        assert (
            abs(row["estimate"] - getattr(truth, name)) < 4 * row["se"] < 2 * abs(row["estimate"])
        )


def test_bad_sites_are_each_named_and_can_be_dropped(demo_blocks):
    two = np.zeros(demo_blocks["daily"].shape[::2])
    two[[3, 9], 5] = 20, 30
    blocks = with_days(demo_blocks, SIM02=0, SIM05=7, SIM09=two)
    causes = r"SIM02: all values are zero; SIM05: constant at 7; SIM09: too few exceedances \(2"
    with pytest.raises(msp.InputError, match=causes + ".*bad_sites='drop'"):
        msp.fit_margins(blocks)
    with pytest.warns(msp.MspWarning, match=causes):
        fit = msp.fit_margins(blocks, threshold=msp.Level(np.arange(16) + 10), bad_sites="drop")
    assert set(json.loads(fit.blocks.attrs["dropped_sites"])) == {"SIM02", "SIM05", "SIM09"}
    whole = msp.fit_margins(demo_blocks, threshold=msp.Level(np.arange(16) + 10))
    xr.testing.assert_allclose(fit.params, whole.params.sel(site=fit.params["site"]))


def bounded_days(blocks, xi):
    z = 1 / np.random.default_rng(0).exponential(size=blocks["daily"].shape[::2]) / 121
    return with_days(blocks, SIM04=from_frechet(z, 40, 10, xi))


def test_a_short_tail_warns_that_errors_are_not_valid(demo_blocks):
    with pytest.warns(msp.MspWarning, match="below −0.5 at SIM04.*not valid"):
        assert msp.fit_margins(bounded_days(demo_blocks, -0.7)).converged


def test_a_site_without_a_maximum_says_so_and_has_no_estimate(demo_blocks):
    blocks = bounded_days(demo_blocks, -1.6)
    with pytest.warns(msp.MspWarning, match="did not converge at SIM04"):
        fit = msp.fit_margins(blocks)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
    assert fit.params["xi_Intercept"].isnull().values.tolist() == [s == 3 for s in range(16)]
    for use in (fit.normal_draws, fit.sample, lambda: msp.fit_dependence(fit, FAMILY)):
        with pytest.raises(msp.ConvergenceError, match="SIM04"):
            use()
    with pytest.warns(msp.MspWarning, match="SIM04: its likelihood has no maximum"):
        assert msp.fit_margins(blocks, bad_sites="drop").converged


def test_dependence_that_runs_away_is_not_an_estimate():
    z = frechet_field(msp.Smith(cov=1), 6, 40)
    identical = z.copy(data=np.repeat(z.values[:, :1], 6, 1))
    with pytest.warns(msp.MspWarning, match="did not converge.*cov="):
        fit = msp.fit_dependence(identical, msp.Smith())
    assert not fit.converged
    assert np.isnan([fit.params["cov"], fit.se["cov"], fit.clic]).all()


def test_a_parameter_at_its_bound_is_held_there(california_fit):
    margins = california_fit.margins
    with pytest.warns(msp.MspWarning, match="elevation_weight came to its bound"):
        climate = msp.fit_dependence(margins, msp.Schlather(geometry="climate"))
    flat = msp.fit_dependence(margins, msp.Schlather(geometry="anisotropic"))
    nudged = msp.fit_dependence(margins, msp.Schlather(geometry="climate", elevation_weight=0.005))
    assert climate.params["elevation_weight"] == 0
    assert nudged.loglik < climate.loglik == pytest.approx(flat.loglik, abs=1e-4)


def test_a_family_with_nothing_free_gives_its_likelihood(demo_fit):
    fixed = msp.fit_dependence(demo_fit.margins, demo_fit.family)
    assert fixed.loglik == pytest.approx(demo_fit.loglik)
    assert list(fixed.params) == list(demo_fit.margins.params)


def test_a_short_record_warns_and_one_block_has_no_errors(demo_blocks):
    with pytest.warns(msp.MspWarning, match="fewer than 15 blocks"):
        fit = msp.fit_margins(demo_blocks.isel(block=[0]), "1", "1", "1", threshold=0.9)
    assert fit.summary()["se"].isna().all()
    assert fit.summary()["estimate"].notna().all()


def test_another_size_compiles_nothing(demo_fit):
    kernels = point_process._cell_jets, max_stable._accumulate
    assert two_step(demo_fit.blocks.isel(site=slice(7), block=slice(33)), neighbours=3).converged
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1]


def test_step_two_refuses_what_it_cannot_use(demo_fit):
    blocks = demo_fit.blocks
    for margins, message in [
        (blocks["maxima"], "not unit Fréchet"),
        (demo_fit.frechet - 1, "positive and finite, but site"),
        (demo_fit.frechet.drop_vars("x"), "no coordinates"),
        (demo_fit.frechet.isel(site=[0]), "two sites or more"),
        (blocks, "result of fit_margins"),
    ]:
        with pytest.raises(msp.InputError, match=message):
            msp.fit_dependence(margins, FAMILY)
    with pytest.raises(msp.InputError, match="Expected a family"):
        msp.fit_dependence(demo_fit.margins, msp.Smith)
    with pytest.raises(msp.InputError, match="no lon or lat"):
        msp.fit_dependence(demo_fit.margins, FAMILY, distance="degrees")
    with pytest.raises(msp.InputError, match=r"Largest\(1\)"):
        msp.fit_margins(blocks[["maxima"]], threshold=0.98)


def test_summary_cov_and_html_agree_with_params(demo_fit):
    table = demo_fit.summary()
    assert table.loc["mu_soi[SIM03]", "estimate"] == demo_fit.params["mu_soi"].sel(site="SIM03")
    assert np.sqrt(np.diag(demo_fit.cov)) == pytest.approx(table["se"].values)
    value, se, lower, upper = table.loc["range"]
    assert [lower, upper] == pytest.approx(
        value * np.exp(np.array([-1.96, 1.96]) * se / value), rel=1e-4
    )
    assert f"{value:.4g}" in demo_fit._repr_html_()


def test_a_seasonal_fit_compares_with_a_steady_one(demo_blocks):
    blocks = demo_blocks.isel(site=[0, 1])
    steady, seasonal = (msp.fit_margins(blocks, mu) for mu in ("(1 | site)", "day + (1 | site)"))
    assert len(msp.compare([steady, seasonal])) == 2
    # The demonstration has no cycle, so one more coefficient gains what a χ² variate does.
    assert 0 < 2 * (seasonal.loglik - steady.loglik) < 11


def test_a_level_likelihood_is_never_taken_for_a_peak(demo_fit):
    """With so small a variance the best range is zero, and all that are short fit alike."""
    for variance in np.geomspace(1e-5, 0.05, 60):
        with pytest.warns(msp.MspWarning, match="did not converge"):
            fit = msp.fit_dependence(demo_fit.frechet, msp.GeometricGaussian(variance=variance))
        assert not fit.converged
