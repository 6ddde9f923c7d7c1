import warnings

import numpy as np
import pytest
import xarray as xr

import pymc_msp as msp
from validation.weather import as_blocks, weather

FAMILY = msp.GeometricGaussian(variance=9)
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


def records(kind="showers", sites=6, seed=0):
    blocks = weather(kind, seed, sites).blocks
    return blocks["daily"].values.transpose(0, 2, 1).copy(), np.column_stack(
        [blocks["x"], blocks["y"]]
    )


def notes(values, xy, family=None, **options):
    """What a fit says, which must also be warned of."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = msp.fit_margins(as_blocks(values, xy, "mm"), **{"xi": "1"} | options)
        fit = msp.fit_dependence(fit, family) if family else fit
    assert set(fit.notes) <= {str(w.message) for w in said}
    return fit, " ".join(fit.notes)


def test_clean_records_get_no_note():
    assert [notes(*records(seed=seed), FAMILY)[1] for seed in range(10)] == [""] * 10


@pytest.mark.parametrize(
    ("kind", "factor"), [("showers", 10), ("heat", 10), ("heat", 1.4), ("flow", 10)]
)
def test_a_typing_error_is_named_with_its_day(kind, factor):
    values, xy = records(kind)
    values[7, 31, 2] = factor * np.median(values[..., 2].max(1))
    assert "at s2 on 1968-07-02" in notes(values, xy, threshold="auto")[1]


@pytest.mark.parametrize(("kind", "days"), [("showers", 122), ("heat", 20), ("flow", 122)])
def test_an_outage_stored_as_zeros_is_named(kind, days):
    values, xy = records(kind)
    values[3, :days, 1] = 0
    assert (
        "more zeros than their sites' other years: s1 in 1964."
        in notes(values, xy, threshold=msp.Peaks(0.95))[1]
    )


def test_dry_seasons_are_told_and_not_taken_for_outages():
    values, xy = records()
    said = notes((values - np.median(values.max(1), 0)).clip(0), xy, FAMILY)[1]
    assert "Whole seasons are dry at s0 (25)" in said
    assert "gauge was out" not in said


@pytest.mark.parametrize("apart", [0.01, 0.1])
def test_twin_gauges_are_named_and_a_nugget_mends_them(apart):
    values, xy = records(sites=12)
    twin = values[..., :1] * np.random.default_rng(0).lognormal(0, 0.1, (50, 122, 1))
    both = np.concatenate([values, twin], 2), np.vstack([xy, xy[0] + [apart, 0]])
    assert "s0 and s12 are almost at one place" in notes(*both, FAMILY)[1]
    alone, mended = (
        notes(values, xy, FAMILY)[0],
        notes(*both, msp.GeometricGaussian(variance=9, nugget=None))[0],
    )
    assert abs(mended.params["range"] - alone.params["range"]) < alone.se["range"]


@pytest.mark.parametrize("xy", [[[0, 0], [60, 0]], [[0, 0], [60, 0], [30, 30 * 3**0.5]]])
def test_one_distance_identifies_one_parameter(xy):
    values, xy = records()[0][..., : len(xy)], np.array(xy)
    fit, said = notes(values, xy, msp.BrownResnick())
    assert not fit.converged
    assert "cannot identify range, smoothness" in said
    assert notes(values, xy, msp.BrownResnick(smoothness=1))[0].converged


@pytest.mark.parametrize(("shared", "errors"), [(3, False), (10, True)])
def test_records_that_barely_overlap_are_told(shared, errors):
    values, xy = records(sites=12)
    near = np.argsort(np.hypot(*(xy - xy[0]).T))[:2]
    values, xy = values[..., near], xy[near]
    values[25:, :, 0], values[: 25 - shared, :, 1] = np.nan, np.nan
    fit, said = notes(values, xy, msp.Smith())
    assert f"overlap in only {shared} blocks" in said
    assert np.isfinite(fit.se["cov"]) == errors


@pytest.mark.parametrize(
    ("mu", "name"),
    [
        ("moved + (1 | site)", "mu_moved"),
        ("(moved | site)", "mu_moved"),
        ("C(moved) + (1 | site)", "mu_C(moved)[T.1.0]"),
    ],
)
def test_a_term_that_one_block_identifies_has_no_error(mu, name):
    blocks = as_blocks(*records(), "mm", moved=np.arange(50) == 20)
    with pytest.warns(msp.MspWarning, match="rests on block 1981 alone"):
        fit = msp.fit_margins(blocks, mu, xi="1", threshold=0.95)
    assert fit.se[name].isnull().all()
    assert fit.se["xi_Intercept"] > 0


def test_a_threshold_that_ordinary_days_pass_is_told():
    values, xy = records()
    assert "threshold is passed by" in notes((values - 15).clip(0), xy, threshold=msp.Level(0))[1]
    time = xr.date_range("1950", "1989-12-31")
    cold = xr.DataArray(np.random.default_rng(0).normal(0, 5, len(time)), {"time": time})
    with pytest.warns(msp.MspWarning, match="For minima too, 0.98"):
        msp.fit_margins(msp.make_blocks(cold, "JJA", tail="lower"), threshold=0.05)


@pytest.mark.parametrize("centre", [-121.5, 179.0])
def test_stations_in_two_longitude_conventions_are_one_network(demo_blocks, centre):
    lon = centre + demo_blocks["x"].values / 100
    mixed = np.where(np.arange(16) % 2, lon % 360, (lon + 180) % 360 - 180)
    fits = [
        msp.fit_margins(demo_blocks.assign_coords(lon=("site", v)), "1 + lon", "1", "1")
        for v in (lon, mixed)
    ]
    assert fits[1].params["mu_lon"].item() == pytest.approx(fits[0].params["mu_lon"].item())


def test_trentinos_46_degrees_between_two_mild_days_is_named(shared):
    blocks = msp.make_blocks(msp.read_daily(shared / "data/trentino_tmax"), "JJA", min_blocks=20)
    assert "46.1 at T0018 on 2004" in " ".join(msp.fit_margins(blocks, xi="1").notes)


def test_a_term_that_rests_on_one_block_at_one_site_names_it():
    blocks = msp.demo_blocks().isel(site=slice(3))
    index = blocks["soi"].broadcast_like(blocks["maxima"]).copy()
    index.loc[{"site": "SIM02"}] = blocks["block"] == 1981
    with pytest.warns(msp.MspWarning, match="rests on block 1981 alone at SIM02\\. .*those sites"):
        msp.fit_margins(blocks.assign(index=index), mu="(1 + index | site)")
