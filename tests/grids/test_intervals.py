"""Intervals against profile likelihoods that SciPy finds, and answers against the stations'."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pymc_msp as msp
from pymc_msp.grids.kernel import find_edges
from pymc_msp.grids.questions import ATTRIBUTED, Attribution
from pymc_msp.grids.region import Region, allowed_drop

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NOW, THEN = {"gmst": 1.3}, {"gmst": 0.0}


@pytest.fixture(scope="module")
def fit(heat, gmst):
    return msp.fit_grid(heat, covariates={"gmst": gmst}, mu="1 + gmst")


def loglik(theta, y, x):
    z = 1 + theta[3] * (y - theta[0] - theta[1] * x) / np.exp(theta[2])
    if (z <= 0).any():
        return -1e4
    return np.sum(-theta[2] - (1 + 1 / theta[3]) * np.log(z) - z ** (-1 / theta[3]))


def level(theta, chance, x):
    return (
        theta[0]
        + theta[1] * x
        + np.exp(theta[2]) * ((-np.log1p(-chance)) ** -theta[3] - 1) / theta[3]
    )


def drop_under(constraint, fit, heat, gmst):
    """How far the first cell's log-likelihood falls when `constraint(θ) = 0` is imposed."""
    peak = [values[0, 0].item() for values in fit.params.values()][:4]
    data = heat[:, 0, 0].values, gmst.values
    held = optimize.minimize(
        lambda theta: -loglik(theta, *data), peak, method="SLSQP", tol=1e-10,
        constraints={"type": "eq", "fun": constraint},
    )  # fmt: skip
    return loglik(peak, *data) + held.fun


@pytest.mark.parametrize("end", ["lower", "upper"])
def test_each_end_is_where_the_profile_likelihood_has_fallen_far_enough(fit, heat, gmst, end):
    first = {"lat": 0, "lon": 0}
    found = fit.attribution({"period": 3}, NOW, THEN).isel(first)
    ends = {
        "level": fit.return_level(100, NOW)[end][first].item(),
        "period": fit.return_period(38.0, NOW)[end][first].item(),
        "slope": fit.coefficient("mu_gmst")[end][first].item(),
        "ratio": found[f"probability_ratio_{end}"].item(),
        "change": found[f"intensity_change_{end}"].item(),
    }
    assert ends["change"] == pytest.approx(1.3 * ends["slope"], rel=1e-3)
    constraints = [
        lambda t: level(t, 0.01, 1.3) - ends["level"],
        lambda t: level(t, 1 / ends["period"], 1.3) - 38,
        lambda t: t[1] - ends["slope"],
        lambda t: level(t, 1 / 3, 1.3) - level(t, 1 / 3 / ends["ratio"], 0),
    ]
    wanted = 75 / 2 * np.log1p(stats.t.isf(0.025, 72) ** 2 / 72)
    drops = [drop_under(constraint, fit, heat, gmst) for constraint in constraints]
    assert_allclose(drops, wanted, atol=0.01)


def test_the_allowed_drop_gives_students_interval_for_a_normal_mean():
    y = np.random.default_rng(0).normal(size=12)
    edge = stats.ttest_1samp(y, 0).confidence_interval(0.9).high
    drop = len(y) / 2 * np.log(np.mean((y - edge) ** 2) / y.var())
    assert allowed_drop(np.array([12]), 2, 0.9) == pytest.approx(drop)


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize("event", [{"period": [5, 50]}, {"block": 2020}, 37.0, 60.0])
@pytest.mark.parametrize("tail", ["gev", "open"])
def test_attribution_is_that_of_stations(fit, heat, gmst, as_stations, event, tail):
    stations = msp.fit_margins(as_stations(heat, covariates={"gmst": gmst}), mu="(1 + gmst | site)")
    wanted = msp.attribution(stations.with_tail(tail), None, event, NOW, THEN)
    found = fit.with_tail(tail).attribution(event, NOW, THEN)
    for name, values in wanted.items():
        assert_allclose(found[name].values.reshape(values.shape), values, 2e-3)
        assert found[name].attrs["units"] == values.attrs["units"]
        assert (
            (found[f"{name}_lower"] <= found[name]) & (found[name] <= found[f"{name}_upper"])
        ).all()


def test_an_infinite_ratio_has_a_finite_lower_end(fit, heat, gmst):
    found = fit.attribution({"period": 1000}, NOW, THEN).isel(lat=0, lon=0)
    assert found["probability_ratio"] == found["probability_ratio_upper"] == np.inf
    least = found["probability_ratio_lower"].item()
    drop = drop_under(lambda t: level(t, 1e-3, 1.3) - level(t, 1e-3 / least, 0), fit, heat, gmst)
    assert drop == pytest.approx(2.0, abs=0.03)


@pytest.mark.parametrize("event", [37.0, 40.0, 1e4])
def test_no_point_on_the_edge_of_the_region_lies_outside_an_interval(fit, event):
    cells, found = fit.isel({"lat": 1, "lon": 2})._cells, fit.attribution(event, NOW, THEN)
    maxima, theta = (np.tile(cells.data[name].values, (500, 1)) for name in ("maxima", "theta"))
    terms = cells.model.basis.terms
    region = Region.around(maxima, terms, theta, allowed_drop(np.full(500, 75), 4, 0.949))
    directions = np.random.default_rng(0).normal(size=theta.shape) * [1, 1, 2, 2]
    edge = find_edges(maxima, terms, theta, directions, region.top, region.floor)
    question = Attribution(cells.laws, False, cells.model.columns_at({"gmst": np.r_[1.3, 0]}, 2))
    with np.errstate(all="ignore"):
        answers = question.answers(edge, np.array(event))
    for name, values in zip(ATTRIBUTED, answers, strict=True):
        assert found[f"{name}_lower"][1, 2] <= values.min()
        assert found[f"{name}_upper"][1, 2] >= values.max()


def test_minima_mirror_maxima(fit, heat, gmst):
    cold = msp.fit_grid(-heat, covariates={"gmst": gmst}, mu="1 + gmst", tail="lower")
    ours, theirs = cold.return_level(50, NOW), fit.return_level(50, NOW)
    assert_allclose(ours["lower"], -theirs["upper"])
    assert_allclose(cold.return_period(-37, NOW)["lower"], fit.return_period(37, NOW)["lower"])


def test_each_cell_may_have_its_own_level(fit):
    levels = fit.return_level([10, 20], NOW)["estimate"].transpose("lon", ...).copy()
    levels[0, 0, 0] = np.nan
    periods = fit.return_period(levels, NOW)
    assert periods["lower"].dims == ("period", "lat", "lon")
    assert periods["lower"].isnull().sum() == 1
    assert_allclose(periods["estimate"].fillna(10), periods["period"] + 0 * periods["status"])


def test_a_list_of_counterfactuals_is_a_dim(fit):
    found = fit.attribution(37, NOW, {"gmst": [0, 1.3]})
    assert found["probability_ratio"].dims == ("counterfactual_gmst", "lat", "lon")
    assert (
        (
            found[["probability_ratio_lower", "probability_ratio_upper"]].isel(
                counterfactual_gmst=1
            )
            == 1
        )
        .to_dataarray()
        .all()
    )


def test_every_short_record_of_a_bounded_tail_gets_its_interval():
    """Their regions reach ξ = −1, and the search jams there without its wall and its stages."""
    values = stats.genextreme(0.4, 30, 1.5).rvs((30, 600), random_state=0)
    grid = xr.DataArray(values, {"year": range(1990, 2020)}, ("year", "cell"))
    with pytest.warns(msp.MspWarning, match="no maximum"):
        levels = msp.fit_grid(grid, mu="year").return_level(100, {"year": 2019})
    assert (levels["lower"].notnull() == (levels["status"] == 0)).all()


def test_an_end_that_is_not_found_is_nan_with_a_reason(fit, heat, monkeypatch):
    def failing(maxima, *arguments):
        return np.where(
            maxima[:, :1] == heat[0, 0, 1].item(), np.nan, find_edges(maxima, *arguments)
        )

    monkeypatch.setattr("pymc_msp.grids.region.find_edges", failing)
    levels = fit.return_level([10, 100], NOW)
    assert levels["status"].values.tolist() == [[0, 7, 0], [0, 0, 0]]
    assert levels["status"].flag_meanings.split()[7] == "no_interval"
    assert (levels["upper"].isnull() == (levels["status"] == 7)).all()
    assert levels["estimate"].notnull().all() and not fit.status.any()


def test_intervals_cover_in_short_records():
    values = stats.genextreme(-0.1, 40, 12).rvs((25, 3000), random_state=0)
    grid = xr.DataArray(values, {"year": range(25)}, ("year", "cell"))
    levels = msp.fit_grid(grid).return_level(100)
    truth = stats.genextreme(-0.1, 40, 12).isf(0.01)
    assert 0.935 < ((levels["lower"] < truth) & (truth < levels["upper"])).mean() < 0.965


def test_scenarios_that_need_care_are_told(fit):
    with pytest.warns(msp.MspWarning, match="gmst is set to its mean"):
        fit.return_level(10, coverage=None)
    with pytest.warns(msp.MspWarning, match="2050 is far"):
        fit.return_level(10, {"gmst": 2050}, coverage=None)


def test_bad_questions_are_refused(fit, heat):
    for ask, words in [
        (lambda: fit.return_level(1, NOW), "above 1"),
        (lambda: fit.return_level(10, {"soi": 1}), "do not use"),
        (lambda: fit.return_level(10, 1.2), "must be like"),
        (lambda: fit.return_level(10, {"gmst": "high"}), "finite numbers"),
        (lambda: fit.return_level(10, {"gmst": heat[0]}), "varies over the grid"),
        (lambda: fit.return_level(10, NOW, coverage=95), "between 0 and 1"),
        (lambda: fit.return_level(np.arange(2, 200), {"gmst": np.linspace(0, 1, 200)}), "limit"),
        (lambda: fit.return_period(np.inf, NOW), "finite"),
        (lambda: fit.return_period(heat[0, ::-1], NOW), "not on the fit's grid"),
        (lambda: fit.attribution({"block": 1900}, NOW, THEN), "no block 1900"),
        (lambda: fit.attribution({"year": 2000}, NOW, THEN), "The event is"),
        (lambda: fit.attribution(37, NOW, {}), "counterfactual= must"),
        (lambda: fit.coefficient("slope"), "mu_gmst"),
        (lambda: fit.significance("mu_Intercept"), "Cannot test"),
        (lambda: fit.with_tail("lower"), "'open' or 'gev'"),
        (lambda: fit.isel({"block": 0}), "The grid has"),
    ]:
        with pytest.raises(msp.InputError, match=words):
            ask()
