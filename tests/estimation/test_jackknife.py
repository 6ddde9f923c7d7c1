import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.estimation.quiet import guarded_influence
from validation import runs

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
FAMILY = msp.BrownResnick(smoothness=1)


def two_step(blocks):
    margins = msp.fit_margins(
        blocks, "(1 + soi | site)", xi="1", threshold=msp.Peaks(msp.Level(22.0)), resolution=0
    )
    return msp.fit_dependence(margins, FAMILY)


@pytest.fixture(scope="module")
def plain(demo_blocks):
    return two_step(demo_blocks.isel(block=slice(0, 20), site=slice(0, 6)))


def test_it_equals_leaving_each_block_out_by_hand(plain):
    fits = [two_step(plain.blocks.drop_isel(block=b)) for b in range(20)]
    values = np.array([[*f.params["mu_soi"].values, np.log(f.params["range"])] for f in fits])
    errors = np.sqrt(19) * values.std(0)
    unbiased = 20 * np.log(plain.params["range"].item()) - 19 * values[:, -1].mean()
    fit = plain.with_correction("jackknife")
    assert np.log(fit.params["range"].item()) == pytest.approx(unbiased, abs=0.01 * errors[-1])
    found = [*fit.se["mu_soi"].values, (fit.se["range"] / fit.params["range"]).item()]
    assert found == pytest.approx(errors, rel=2e-3)
    assert fit.params["mu_soi"].equals(plain.params["mu_soi"])


def test_everything_follows_it_and_it_can_be_undone(plain):
    fit = plain.with_correction("jackknife")
    reach = fit.params["range"].item()
    assert reach == fit.family.range == pytest.approx(fit.summary().loc["range", "estimate"])
    for draw in (lambda f: f.normal_draws(2000, 1), lambda f: f.bootstrap(10, 1)):
        moved, still = (np.log(draw(f).posterior["range"]).mean().item() for f in (fit, plain))
        assert moved - still == pytest.approx(
            np.log(reach / plain.params["range"].item()), abs=0.01
        )
    later = msp.fit_dependence(plain.margins.with_correction("jackknife"), FAMILY)
    assert later.summary().values == pytest.approx(fit.summary().values, rel=1e-3)
    assert fit.with_correction("none").summary().values == pytest.approx(plain.summary().values)


def test_its_intervals_and_draws_follow_students_law(plain):
    fit = plain.with_correction("jackknife")
    row = fit.summary().loc["xi_Intercept"]
    # From tables, for 20 / 5 degrees of freedom.
    error = np.linalg.norm(guarded_influence(fit._estimate)[:, fit._estimate.split - 1])
    assert (row["upper"] - row["estimate"]) / error == pytest.approx(2.776, abs=1e-3)
    ends = msp.interval(fit.normal_draws(40_000, 1).posterior["xi_Intercept"])
    assert [ends["lower"], ends["upper"]] == pytest.approx(
        [row["lower"], row["upper"]], abs=0.1 * error
    )


@pytest.mark.parametrize("kind", ["m1", "known"])
def test_the_other_estimators_take_it(plain, kind):
    if kind == "m1":
        fit = msp.fit_pairwise(plain.blocks, FAMILY, xi="0")
    else:
        fit = msp.fit_dependence(plain.frechet, FAMILY)
    exact, linear = (fit.with_correction(c) for c in ("jackknife", "mancl-derouen"))
    ratios = [(f.se["range"] / f.params["range"]).item() for f in (exact, linear)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.2)


def test_it_replaces_the_warning_of_a_large_network():
    plain = runs.large_network(0, blocks=20)
    fit = plain.with_correction("jackknife")
    assert ["jackknife" in " ".join(f.notes) for f in (plain, fit)] == [True, False]
    assert fit.params["cov"] > 1.05 * plain.params["cov"]


@pytest.mark.slow
def test_it_leaves_under_a_third_of_the_bias():
    before, after = runs.bias(300)["error", "mean"]
    assert abs(after) < abs(before) / 3
