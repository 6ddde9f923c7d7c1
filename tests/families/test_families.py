import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pymc_msp as msp
from pymc_msp.families import geometry
from pymc_msp.families.correlations import CORRELATIONS

H = np.array([1e-4, 0.02, 0.0301, 0.5, 3.0])
RHO = {
    "exponential": np.exp(-H),
    "gaussian": np.exp(-(H**2)),
    "cauchy": 1 / (1 + H**2),
    "matern": H * special.kv(1, H),
}


@pytest.mark.parametrize("name", CORRELATIONS)
def test_extremal_coefficients_are_the_papers(name):
    gap, normal = 1 - RHO[name], stats.norm.cdf
    wanted = {
        msp.Schlather(name, range=7): 1 + np.sqrt(gap / 2),
        msp.GeometricGaussian(name, range=7, variance=9): 2 * normal(np.sqrt(9 * gap / 2)),
        msp.ExtremalT(name, range=7, df=3): 2 * stats.t.cdf(np.sqrt(4 * gap / (2 - gap)), 4),
        msp.BrownResnick(range=7, smoothness=0.6): 2 * normal(np.sqrt(2 * H**0.6) / 2),
        msp.Smith(cov=49): 2 * normal(H / 2),
    }
    for family, coefficients in wanted.items():
        assert family.extremal_coefficient(7 * H) == pytest.approx(coefficients, abs=1e-10)
        assert family.extremal_coefficient(0) == 1
    in_pytensor = CORRELATIONS[name](pt, pt.as_tensor(H)).eval(mode="FAST_COMPILE")
    assert in_pytensor == pytest.approx(gap, rel=1e-7)


def test_climate_space_is_the_papers_matrix():
    lags, (phi, r, q) = np.random.default_rng(0).normal(size=(5, 3)), (0.4, 0.6, 0.2)
    v = np.array([[np.cos(phi), np.sin(phi), 0], [-np.sin(phi) / r, np.cos(phi) / r, 0], [0, 0, q]])
    family = msp.Schlather(range=2, geometry="climate", angle=phi, ratio=r, elevation_weight=q)
    isotropic = msp.Schlather(range=2).extremal_coefficient(np.linalg.norm(lags @ v.T, axis=1))
    assert family.extremal_coefficient(lags) == pytest.approx(isotropic)

    values = {"range": 2.0, "angle": 2.5, "ratio": 1.7, "elevation_weight": q}
    tidy = geometry.canonical(values, set(values), msp.Schlather(geometry="climate").kinds())
    assert tidy["ratio"] < 1
    assert abs(tidy["angle"]) <= np.pi / 2
    before, after = (msp.Schlather(geometry="climate", **v) for v in (values, tidy))
    assert after.extremal_coefficient(lags) == pytest.approx(before.extremal_coefficient(lags))


def test_smith_uses_the_inverse_of_its_matrix():
    lags = np.random.default_rng(0).normal(size=(5, 2))
    a = np.sqrt(np.einsum("pi,ij,pj->p", lags, np.linalg.inv([[3, -1], [-1, 2]]), lags))
    family = msp.Smith(cov11=3, cov12=-1, cov22=2)
    assert family.extremal_coefficient(lags) == pytest.approx(2 * stats.norm.cdf(a / 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: msp.Schlather("spherical"), "spherical.*exponential"),
        (lambda: msp.Schlather(geometry="round"), "round.*isotropic"),
        (lambda: msp.Schlather(range=-1), "range must be"),
        (lambda: msp.Schlather(range="far"), "range must be"),
        (lambda: msp.Schlather(angle=1), "angle is not a parameter of the isotropic"),
        (lambda: msp.BrownResnick(smoothness=2.5), "smoothness.*0 and 2"),
        (lambda: msp.Smith(cov11=1, cov12=2, cov22=1), "positive definite"),
        (lambda: msp.Smith().simulate([[0, 0]], 1), "needs a number for cov"),
        (lambda: msp.Smith(cov=1).simulate([0, 1, 2], 1), r"shape \(n, 2\)"),
        (lambda: msp.Smith(cov=1).simulate(np.zeros((20_000, 2)), 1), "coarser grid"),
    ],
)
def test_bad_specifications_are_named(make, message):
    with pytest.raises(msp.InputError, match=message):
        make()
