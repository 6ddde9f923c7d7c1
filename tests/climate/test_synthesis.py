import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_msp as msp

ENDS = ["estimate", "lower", "upper"]
NOW, THEN = {"gmst": 1.2}, {"gmst": 0.0}


def table(estimates, errors):
    estimates = np.atleast_1d(estimates)
    ends = estimates[:, None] + 1.96 * np.reshape(errors, (-1, 1)) * [0, -1, 1]
    return pd.DataFrame(ends, columns=ENDS)


def posterior(*arguments, **options):
    return msp.synthesis(*arguments, method="posterior", random_seed=1, **options).posterior


def published(shared, name):
    rows = pd.read_csv(shared / "reference/synthesis" / name, index_col="model")
    rows = rows.rename(columns={"est": "estimate"})
    results = rows[rows["group"].str.endswith("synth")]
    return rows[rows["group"] == "obs"], rows[rows["group"] == "models"], results[ENDS]


@pytest.mark.parametrize(("name", "scale"), [("change.csv", "linear"), ("ratio.csv", "log")])
def test_the_published_synthesis(shared, name, scale):
    observed, models, results = published(shared, name)
    found = msp.synthesis(observed, models, scale, "wwa")
    assert list(found.index) == ["observations", "models", "synthesis"]
    np.testing.assert_allclose(found, results, rtol=1e-4)


def test_one_of_each_is_a_weighted_mean():
    found = msp.synthesis(table(1.0, 1.0), table(3.0, 0.5), "linear").loc["synthesis"]
    assert found["estimate"] == pytest.approx((1 + 3 * 4) / 5)
    assert found["upper"] - found["estimate"] == pytest.approx(1.96 * np.sqrt((1 + 1) / 5))


def test_many_like_models_are_a_cauchy_prior():
    found = posterior(table(1.0, 1.0), table(np.full(400, 3.0), 0.01), "linear")["change"]
    grid = np.linspace(-6, 8, 2001)
    density = stats.norm.pdf(grid, 1) * stats.cauchy.pdf(grid, 3)
    ends = np.interp([0.05, 0.5, 0.95], density.cumsum() / density.sum(), grid)
    np.testing.assert_allclose(np.quantile(found, [0.05, 0.5, 0.95]), ends, atol=0.1)


def test_observations_win_a_conflict():
    with pytest.warns(msp.MspWarning, match="standard errors from the models"):
        found = posterior(table(10.0, 0.5), table([1.9, 2.0, 2.1], 0.2), "linear")
    assert found["change"].median() == pytest.approx(10, abs=0.25)


@pytest.mark.parametrize("flip", [False, True])
def test_infinite_ratios_in_a_table(flip):
    """On the scale of a shift under a GEV with ξ = −1/4, these are plain normal intervals."""
    shifts = table(3.6, 0.8), table([2.0, 2.6, 3.0, 4.2, 2.4, 1.6], 0.5)
    with np.errstate(divide="ignore"):
        ratios = [np.maximum(1 - one / 4, 0) ** -4.0 for one in shifts]
        if flip:
            ratios = [
                (1 / one).rename(columns={"lower": "upper", "upper": "lower"}) for one in ratios
            ]
        found = np.quantile(posterior(*ratios)["change"] ** (-1 if flip else 1), [0.025, 0.5])
    truth = np.quantile(posterior(*shifts, "linear")["change"], [0.025, 0.5])
    np.testing.assert_allclose(4 * (1 - found**-0.25), truth, atol=0.1)
    with pytest.raises(msp.InputError, match="method='posterior'"):
        msp.synthesis(*ratios)


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
def test_results_of_attribution_keep_their_infinite_draws(heat_fit):
    every = msp.attribution(heat_fit, None, {"period": 20}, NOW, THEN, 1000, random_seed=1)
    observed, models = {"a": every.sel(site=["a"])}, {s: every.sel(site=s) for s in "bcd"}
    found = posterior(observed, models)
    assert np.isinf(found["change"]).any() and found["change"].equals(found["probability_ratio"])
    own, both = (msp.interval(r["intensity_change"]).squeeze() for r in (observed["a"], found))
    assert both["upper"] - both["lower"] < 0.9 * (own["upper"] - own["lower"])
    assert both["lower"] < 2.4 < both["upper"]
    wwa = msp.synthesis(observed, models, "linear")
    assert wwa.loc["observations"].tolist() == pytest.approx(
        [own[e].item() for e in ("median", *ENDS[1:])]
    )
    with pytest.raises(msp.InputError, match="an answer for each site"):
        msp.synthesis(every, models)


def test_the_draws_and_the_pymc_model_have_the_density_of_the_manual():
    estimates, errors = np.array([2.0, 3.5, 2.4, 2.9]), np.array([0.3, 0.5, 0.3, 0.6])
    given, error = (table([1.0, 1.6], 0.8), table(estimates, errors), "linear"), np.hypot(0.8, 0.3)

    def density(trend, mean, log_spread):
        spread = np.exp(log_spread)
        models = stats.norm.pdf(estimates, mean[..., None], np.hypot(spread[..., None], errors))
        seen = (stats.norm.pdf(1.0, trend, 0.8) + stats.norm.pdf(1.6, trend, 0.8)) / 2
        prior = stats.cauchy.pdf(trend, mean, np.sqrt(2 * spread**2 + error**2))
        return stats.halfcauchy.pdf(spread, scale=error) * spread * models.prod(-1) * prior * seen

    axes = np.linspace(-3, 6, 91), np.linspace(-1, 6, 141), np.linspace(-7, 2, 91)
    weights, found = density(*np.ix_(*axes)), posterior(*given)
    draws = found["trend"], found["model_mean"], np.log(found["model_spread"])
    for values, axis in zip(draws, np.ix_(*axes), strict=True):
        mean = (weights * axis).sum() / weights.sum()
        sd = np.sqrt((weights * (axis - mean) ** 2).sum() / weights.sum())
        assert [values.mean().item(), values.std().item()] == pytest.approx(
            [mean, sd], abs=0.07 * sd
        )
    logp = msp.synthesis(*given, "model").compile_logp(mode="FAST_COMPILE")
    for point in np.array([[1.5, 2.5, -1.0], [-0.5, 3.0, 0.7]]):
        named = dict(zip(("trend", "model_mean", "model_spread_log__"), point, strict=True))
        assert logp(named) == pytest.approx(np.log(density(*point[:, None]).item()))


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (table(1.0, 1.0), {}, "0 has a negative ratio"),
        (table(np.nan, 1.0), {}, "missing or no number"),
        (table(5.0, -1.0), {}, "outside its interval"),
        (table(5.0, 0.0), {}, "no width"),
        (table(5.0, 1.0)[["estimate"]], {}, "lacks lower, upper"),
        ({}, {}, "not empty"),
        ({"era5": 3.0}, {}, "era5 must be a result of attribution"),
        (table(5.0, 1.0), {"scale": "ratio"}, "scale must be"),
        (table(5.0, 1.0), {"method": "mean"}, "method must be"),
    ],
)
def test_refusals(observed, options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.synthesis(observed, table(5.0, 1.0), **options)
