"""Large networks with site-specific margins, simulated with known dependence."""

import re

import numpy as np
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.estimation import bias

COV = 3600


def network(sites, blocks, seed=0):
    """Gumbel maxima, alike at all sites."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 30 * np.sqrt(sites), (sites, 2))
    values = 40 + 12 * np.log(msp.Smith(cov=COV).simulate(xy, blocks, rng))
    coords = {"x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    return msp.blocks_from_maxima(xr.DataArray(values, coords, ("block", "site")))


def two_step(blocks, **formulas):
    margins = msp.fit_margins(blocks, threshold=msp.Largest(1), **{"xi": "0"} | formulas)
    return msp.fit_dependence(margins, msp.Smith(), neighbours=10)


def test_large_networks_are_warned_of_and_pointed_to_the_truth():
    rows = []
    for seed in range(8):
        blocks = network(800, 16, seed)
        with pytest.warns(msp.MspWarning, match="bias cov by about -"):
            fit = two_step(blocks)
        rows.append([fit.params["cov"], float(re.search(r"near ([^)]+)", fit.notes[0])[1])])
    estimated, suggested = np.log(np.array(rows) / COV).T
    margin = 3 * suggested.std() / np.sqrt(len(rows))
    assert estimated.mean() < -margin < suggested.mean() < margin
    assert not two_step(blocks, mu="1", sigma="1").notes


def test_a_long_record_is_not_warned_of():
    assert not two_step(network(60, 300)).notes


def test_halves_that_cannot_be_fitted_are_not_taken_for_no_bias():
    blocks = network(60, 30)
    # A covariate that is constant within odd and within even years.
    blocks["odd"] = blocks["block"] % 2
    with pytest.warns(msp.MspWarning, match="too short to say"):
        two_step(blocks, mu="(1 + odd | site)")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
def test_the_estimated_bias_is_the_real_one():
    rows = []
    for seed in range(100):
        estimate = two_step(network(300, 40, seed))._estimate
        hessian = estimate.dependence_model.curvature(estimate.log_frechet(), estimate.eta)[0]
        rows.append([estimate.eta - np.log(COV), bias.dependence_bias(estimate, hessian.sum(0))])
    real, estimated = np.array(rows)[..., 0].T
    margin = 3 * (real - estimated).std() / np.sqrt(len(rows))
    print(
        f"Bias of log cov: real {real.mean():.4f}, estimated {estimated.mean():.4f} ± {margin:.4f}"
    )
    assert real.mean() < -margin
    assert estimated.mean() == pytest.approx(real.mean(), abs=margin)
