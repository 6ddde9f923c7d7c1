import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_msp as msp
from pymc_msp.data.exceedances import select_exceedances
from pymc_msp.data.rounding import find_steps
from validation.weather import as_blocks, weather

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.mark.parametrize(("run", "peaks"), [(1, [7, 6, 9, 4]), (2, [7, 9, 4]), (3, [9, 4])])
def test_peaks_keep_one_day_of_each_run(run, peaks):
    values = np.zeros((2, 122, 1))
    values[0, -10:, 0], values[1, 0] = [0, 0, 5, 7, 7, 0, 6, np.nan, 0, 9], 4
    data = select_exceedances(
        as_blocks(values, np.zeros((1, 2)), "mm"), msp.Peaks(msp.Level(1), run)
    )
    assert data.values.tolist() == peaks


def test_peaks_equal_a_fit_to_declustered_records_under_a_moving_threshold():
    blocks = weather("storms", 1, sites=4, trend=1.0).blocks
    level = msp.checks.regression_threshold(blocks, "(1 + gmst | site)", 0.95)
    options = {"mu": "(1 + gmst | site)", "xi": "1"}
    fit = msp.fit_margins(blocks, threshold=msp.Peaks(level, 3), **options)
    peaks, same = msp.checks.decluster(blocks, level, run=3)
    wanted = msp.fit_margins(peaks, threshold=same, **options)
    assert fit.summary().values == pytest.approx(wanted.summary().values)
    found, replayed = (f.bootstrap(5, 1).posterior["mu_gmst"].values for f in (fit, wanted))
    assert found == pytest.approx(replayed)
    assert not msp.checks.ks_test(fit, sites=["s0"], n=60, random_seed=1)["rejected"].any()


@pytest.mark.parametrize(
    ("kind", "recorded", "step"),
    [
        ("heat", lambda v: v, 0),
        ("heat", np.round, 1),
        ("heat", lambda v: v.round(1), 0.1),
        ("heat", lambda v: (((v * 1.8 + 32).round() - 32) / 1.8).round(1), 5 / 9),
        ("heat", lambda v: (v.round() + 273.15).astype("f4"), 1),
        ("showers", lambda v: ((v - 10).clip(0) / 2.54).round() * 2.54, 2.54),
    ],
)
def test_the_step_is_found(kind, recorded, step):
    blocks = weather(kind, 0, sites=3).blocks
    blocks["daily"] = blocks["daily"].copy(data=recorded(blocks["daily"].values))
    assert np.quantile(find_steps(blocks), [0.1, 0.9]) == pytest.approx([step] * 2, rel=0.1)


def test_a_station_may_change_its_step():
    blocks = weather("heat", 0, sites=2).blocks
    blocks["daily"] = (
        blocks["daily"].round(1).where(blocks["block"] > 1980, blocks["daily"].round())
    )
    steps = find_steps(blocks)
    assert [np.median(steps[:20]), np.median(steps[20:])] == pytest.approx([1, 0.1])


@pytest.mark.parametrize(("kind", "step"), [("heat", 1), ("showers", 2.54)])
@pytest.mark.parametrize("rule", [0.98, msp.Peaks(0.95)])
def test_rounding_leaves_the_shape_where_it_was(kind, step, rule):
    moves = []
    # Runs of heat make the default's ξ very sensitive to the threshold, and so noisy.
    for seed in range(30 if (kind, rule) == ("heat", 0.98) else 6):
        exact, rounded = (weather(kind, seed, step=h).blocks for h in (0, step))
        fits = [
            msp.fit_margins(b, xi="1", threshold=rule, resolution=r)
            for b, r in ((exact, 0), (rounded, "auto"), (rounded, 0))
        ]
        moves.append(
            [(f.params["xi_Intercept"] - fits[0].params["xi_Intercept"]).item() for f in fits[1:]]
        )
    allowed, ignored = np.mean(moves, 0)[0], np.nanmean(moves, 0)[1]
    assert abs(allowed) < 0.02
    assert ignored < -0.04


def test_the_likelihood_of_rounded_values_is_that_of_their_intervals():
    blocks = weather("heat", 0, sites=1, step=1).blocks
    fit = msp.fit_margins(blocks, threshold=msp.Level(33))
    model, beta = fit._estimate.margins, fit._estimate.beta + 0.01
    values = blocks["daily"].values[blocks["daily"].values > 33]

    def plain(beta):
        def rate(y):
            return -stats.genextreme.logcdf(y, -beta[2], beta[0], np.exp(beta[1]))

        return np.log(rate(values - 0.5) - rate(values + 0.5)).sum() - 50 * rate(33.5)

    steps = 1e-5 * np.eye(3)
    gradient = [(plain(beta + h) - plain(beta - h)) / 2e-5 for h in steps]
    for softened in (False, True):
        assert np.hstack(model.value_and_gradient(beta, softened)) == pytest.approx(
            [plain(beta), *gradient], rel=1e-5
        )
    hessian = [
        (model.value_and_gradient(beta + h)[1] - model.value_and_gradient(beta - h)[1]) / 2e-5
        for h in steps
    ]
    assert model.sums(beta, model.jets(beta))[2][0] == pytest.approx(np.array(hessian), rel=1e-5)
    free = pt.dvector()
    assert pytensor.function([free], model.graph(free), mode="FAST_COMPILE")(beta) == pytest.approx(
        plain(beta)
    )
