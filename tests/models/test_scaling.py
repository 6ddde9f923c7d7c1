import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.likelihoods.gev import from_frechet
from validation.weather import as_blocks, frechet_days


@pytest.fixture(scope="module")
def blocks():
    rng = np.random.default_rng(0)
    xy, gmst = rng.uniform(0, 300, (5, 2)), np.linspace(-1, 1, 60)
    rain = from_frechet(frechet_days("showers", xy, 60, rng), 40, 12, 0.1).clip(0)
    return as_blocks(rain * np.exp(0.2 * gmst)[:, None, None], xy, "mm", gmst=gmst)


@pytest.mark.parametrize(
    "rule",
    [0.97, "auto", msp.Quantile(0.97, "block"), msp.Level(20), msp.Peaks(0.97), msp.Largest(3)],
)
@pytest.mark.parametrize(("scaling", "link"), [("gmst", "log"), ("(gmst | site)", "identity")])
def test_every_rule_recovers_the_scaling(blocks, rule, scaling, link):
    fit = msp.fit_margins(blocks, xi="1", threshold=rule, sigma_link=link, scaling=scaling)
    alpha, se = fit.params["scaling_gmst"], fit.se["scaling_gmst"]
    assert ("site" in alpha.dims) == ("site" in scaling)
    assert (abs(alpha - 0.2) < 3.5 * se).all()
    assert (alpha > 2 * se).all()
    gev = msp.predict_margins(fit, {"gmst": [0, 2]})
    np.testing.assert_allclose((gev["mu"] / gev["sigma"]).diff("gmst"), 0, atol=1e-12)


@pytest.mark.slow
def test_both_steps_resampling_priors_and_saving(blocks, tmp_path):
    margins = msp.fit_margins(blocks, xi="1", scaling="(gmst | site)")
    msp.fit_dependence(margins, msp.BrownResnick()).save(tmp_path / "fit.nc")
    fit = msp.load(tmp_path / "fit.nc")
    assert fit.params["scaling_gmst"].equals(margins.params["scaling_gmst"])
    resampled = fit.bootstrap(150, random_seed=1, progressbar=False).posterior.std("draw")
    for name in ("scaling_gmst", "range"):
        np.testing.assert_allclose(resampled[name][0], fit.se[name], rtol=0.3)
    priors = {"scaling_gmst": msp.Pooled()}
    pooled = margins.sample(priors, method="laplace", random_seed=1).posterior["scaling_gmst"]
    assert pooled.mean(["chain", "draw"]).std() < margins.params["scaling_gmst"].std()
    assert pooled.mean() == pytest.approx(0.2, abs=0.08)
