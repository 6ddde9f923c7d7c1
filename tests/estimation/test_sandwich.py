"""The influence matrices, against refits and finite differences."""

import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.estimation.resampling import refit_all

FAMILY = msp.BrownResnick()
MIXED = {"mu": "soi + (1 | site)", "sigma": "(1 | site)", "xi": "1"}


@pytest.fixture(scope="module")
def fits(demo_blocks):
    blocks = demo_blocks.isel(site=[0, 1, 4, 5, 6, 10]).copy(deep=True)
    for name in ("maxima", "daily"):
        blocks[name][3:9, 2] = np.nan
    return {
        "two-step": msp.fit_dependence(msp.fit_margins(blocks, **MIXED), FAMILY),
        "by site": msp.fit_dependence(msp.fit_margins(blocks, mu="(soi | site)"), FAMILY),
        "pairwise": msp.fit_pairwise(blocks, FAMILY, **MIXED),
    }


def errors(fit):
    return np.linalg.norm(fit._estimate.natural_influence(), axis=0)


@pytest.mark.parametrize("name", ["two-step", "by site", "pairwise"])
def test_influence_is_the_derivative_of_the_estimate_in_a_blocks_weight(fits, name):
    estimate = fits[name]._estimate
    for block in (0, 5, 17):
        nudge = 0.02 * (np.arange(50) == block)
        up, down = refit_all(estimate, [1 + nudge, 1 - nudge])
        slope = (up.values - down.values) / 0.04
        gap = (slope - estimate.natural_influence()[block]) / errors(fits[name])
        assert np.abs(gap).max() < 2e-3


def block_scores(estimate, theta):
    """The stacked estimating functions ψ, block by block."""
    if estimate.method == "pairwise":
        return estimate.joint_model.evaluate(theta, hessian=False).scores
    margins, beta = estimate.margins, theta[: estimate.split]
    x = margins.log_frechet(beta, estimate.maxima)
    first = margins.design.flatten(margins.design.cell_gradients(margins.jets(beta)))
    return np.hstack([first, estimate.dependence.slopes(x, theta[estimate.split :]).scores])


# With both site and regional terms, step 1's leverage is taken for each kind in turn.
@pytest.mark.parametrize(
    ("name", "tolerance"), [("two-step", 0.5), ("by site", 1e-3), ("pairwise", 1e-3)]
)
def test_mancl_derouen_is_a_newton_step_without_the_block(fits, name, tolerance):
    fit, estimate = fits[name], fits[name]._estimate
    theta, scale = estimate.theta, np.linalg.norm(estimate.influence, axis=0)
    slopes = [
        (block_scores(estimate, theta - h) - block_scores(estimate, theta + h)) / (2 * h.sum())
        for h in np.diag(1e-4 * scale)
    ]
    shares = np.stack(slopes, -1)
    wanted = np.linalg.solve(shares.sum(0) - shares, block_scores(estimate, theta)[..., None])[
        ..., 0
    ]
    got, plain = (
        np.linalg.norm((f._estimate.influence - wanted) / scale, axis=1)
        for f in (fit.with_correction("mancl-derouen"), fit)
    )
    # The median leaves out the few blocks whose leverage is capped.
    assert np.median(got / plain) < tolerance

    none, half, full = (
        errors(fit.with_correction(c)) for c in ("none", "kauermann-carroll", "mancl-derouen")
    )
    assert none == pytest.approx(errors(fit), rel=1e-5)
    assert np.median(half / none) > 1.01
    assert np.median(full / half) > 1.01


def test_joint_gradient_and_hessian_match_finite_differences(fits):
    estimate = fits["pairwise"]._estimate
    model, scale = estimate.joint_model, np.linalg.norm(estimate.influence, axis=0)
    theta = estimate.theta + 0.3 * scale
    _, scores, hessian = model.evaluate(theta)
    for k, step in enumerate(np.diag(1e-4 * scale)):
        up, down = (model.evaluate(theta + h, hessian=False) for h in (step, -step))
        assert (up.value - down.value) / 2e-4 == pytest.approx(scores[:, k] * scale[k], abs=1e-5)
        row = (up.scores - down.scores).sum(0) / 2e-4 * scale
        assert row == pytest.approx(hessian[k] * scale * scale[k], abs=1e-3)


def test_compare_ranks_and_refuses(demo_fit, fits):
    margins, blocks = demo_fit.margins, demo_fit.blocks
    wrong = msp.fit_dependence(margins, msp.Smith())
    table = msp.compare({"smith": wrong, "true": demo_fit})
    assert list(table.index) == ["true", "smith"]
    assert table.loc["smith", "delta"] == pytest.approx(wrong.clic - demo_fit.clic)
    assert msp.compare([msp.fit_margins(blocks), margins])["clic"].iloc[0] == margins.clic
    for other, message in [
        ([margins, msp.fit_margins(blocks, threshold=0.95)], "same data and threshold"),
        ([margins, demo_fit], "different likelihoods"),
        ([demo_fit, msp.fit_dependence(margins, msp.Smith(), neighbours=3)], "pairs"),
        ([demo_fit, msp.fit_dependence(demo_fit.frechet * 1.1, msp.Smith())], "different maxima"),
    ]:
        with pytest.raises(msp.InputError, match=message):
            msp.compare(other)


def test_compare_adds_the_jacobian_when_margins_differ(fits):
    table, fit = msp.compare(fits), fits["two-step"]
    p = fit.params
    mu = p["mu_Intercept"] + p["mu_soi"] * fit.blocks["soi"]
    gev = mu, np.exp(p["log_sigma_Intercept"]), p["xi_Intercept"]
    wanted = msp.pairwise_loglik(fit.blocks, fit.family, *gev).eval(mode="FAST_COMPILE")
    assert table.attrs["scale"] == "maxima"
    assert table.loc["two-step", "loglik"] == pytest.approx(wanted)
    assert wanted < table.loc["pairwise", "loglik"]
