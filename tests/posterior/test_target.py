"""The density that NUTS sees, against the plain prior times the likelihood."""

import numpy as np
import pymc as pm
import pytest
from scipy import optimize, stats

import pymc_msp as msp
from pymc_msp.posterior.problem import Problem
from pymc_msp.posterior.working import Working


def half_normal(name):
    return pm.HalfNormal(name, 1)


@pytest.fixture(scope="module")
def estimate(demo_blocks):
    return msp.fit_margins(demo_blocks.isel(site=slice(0, 16, 3)), mu="(1 + soi | site)")._estimate


@pytest.fixture(scope="module")
def target(estimate):
    priors = {
        "mu_Intercept": msp.Spatial("1 + x", correlation="matern"),
        "mu_soi": msp.Pooled(sd=half_normal),
        "xi_Intercept": lambda name: pm.Normal(name, 0, 1, dims="site"),
    }
    problem = Problem(estimate, priors, "curvature")
    return Working(estimate, problem, problem.adjustment(), np.random.default_rng(0)).target


def wavy(theta):
    return np.sin(theta).sum(), np.cos(theta)


def point(target, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=target.size), np.append(rng.normal(0.1, 0.05, 6), rng.uniform(0.5, 2))


def test_the_gradient(target):
    at = np.concatenate(point(target, 1))

    def density(x):
        return target.log_density(wavy, x[: target.size], x[target.size :])

    wanted = [(density(at + h)[0] - density(at - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(at))]
    assert np.concatenate(density(at)[1:]) == pytest.approx(wanted, abs=1e-4)


def test_the_density_is_the_priors_with_the_maps_jacobian(estimate, target):
    count, positions, gaps = len(target.scored), estimate.positions(), []
    for seed in range(4):
        vector, inputs = point(target, seed)
        # θ is linear in the vector's tail. The density is normal along the one direction of the
        # tail that leaves θ alone, which is the gain's, so that is integrated out in closed form.
        state = target.state(vector, inputs)

        def theta(tail, vector=vector, inputs=inputs):
            return np.delete(
                target.state(np.append(vector[:count], tail), inputs).theta, target.given
            )

        jacobian = optimize.approx_fprime(vector[count:], theta, 1.0)
        _, sizes, directions = np.linalg.svd(jacobian)
        step = np.append(np.zeros(count), directions[-1])
        low, middle, high = (
            target.log_density(wavy, vector + k * step, inputs)[0] for k in (-1, 0, 1)
        )
        curvature = 2 * middle - low - high
        got = middle + (high - low) ** 2 / (8 * curvature) - np.log(curvature) / 2
        wanted = wavy(state.theta)[0] + stats.norm.logpdf(state.scores).sum() + np.log(sizes).sum()
        for name, field in target.fields.items():
            law = field.law(state.hyper[name])
            wanted += stats.multivariate_normal.logpdf(state.theta[positions[name]], *law)
        gaps.append(got - wanted)
    assert np.ptp(gaps) < 0.02


def test_a_vector_can_be_moved_to_given_values(estimate, target):
    vector, inputs = point(target, 2)
    moved = target.moved_to(vector, inputs, estimate.theta, {"mu_Intercept_range": 77.0})
    state = target.state(moved, inputs)
    assert state.hyper["mu_Intercept"]["range"] == pytest.approx(77, rel=1e-4)
    assert np.delete(state.theta - estimate.theta, target.given) == pytest.approx(0, abs=1e-7)
