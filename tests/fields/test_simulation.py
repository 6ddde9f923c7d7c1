"""Simulated fields against the closed forms. Bounds allow for the number of comparisons made."""

import numpy as np
import pytest
from scipy import stats

import pymc_msp as msp

N = 20_000
SCATTERED = np.array(
    [[0, 0, 0], [0.3, 0.1, 0.5], [1, 1, 0], [-1, 1, 2], [2, -1, 1], [0, 0, 0], [6, 5, 0.2]]
)
GRID = np.column_stack([0.5 * np.indices((5, 5)).reshape(2, -1).T, np.arange(25) % 4 / 4])
ELLIPSE = {"angle": 0.7, "ratio": 0.4}
GEOMETRIES = {"isotropic": {}, "anisotropic": ELLIPSE, "climate": ELLIPSE | {"elevation_weight": 1}}


def build(name, geometry):
    shape = {"geometry": geometry, **GEOMETRIES[geometry]}
    if name == "smith":
        matrix = {"cov": 1} if geometry == "isotropic" else {"cov11": 2, "cov12": 0.8, "cov22": 1}
        return msp.Smith(**{k: v for k, v in shape.items() if k not in ELLIPSE}, **matrix)
    return {
        "schlather": msp.Schlather("gaussian", range=2, **shape),
        "geometric": msp.GeometricGaussian("matern", range=2, variance=9, **shape),
        "brown": msp.BrownResnick(range=1.5, smoothness=1.3, **shape),
        "t": msp.ExtremalT("exponential", range=4, df=3.5, **shape),
    }[name]


def bound(comparisons):
    """A z-score that a correct sampler passes in all but one run in 10,000."""
    return stats.norm.isf(0.5e-4 / comparisons)


def assert_unit_frechet(z):
    assert stats.kstest(np.exp(-1 / z), "uniform", method="asymp").pvalue.min() > 1e-4 / z.shape[1]


def coefficient_scores(family, coords, z):
    """1 / max(Z₁, Z₂) is exponential with the extremal coefficient as its rate."""
    i, j = np.triu_indices(len(coords), 1)
    theory = family.extremal_coefficient(coords[j] - coords[i])
    return (theory * (1 / np.maximum(z[:, i], z[:, j])).mean(0) - 1) * np.sqrt(len(z))


@pytest.mark.parametrize("layout", [SCATTERED, GRID], ids=["scattered", "grid"])
@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("name", ["smith", "schlather", "geometric", "brown", "t"])
def test_margins_coefficients_and_joint_probabilities(name, geometry, layout):
    family, coords = build(name, geometry), layout[:, : 3 if geometry == "climate" else 2]
    z = family.simulate(coords, N, random_seed=1)

    assert_unit_frechet(z)
    scores = coefficient_scores(family, coords, z)
    assert np.abs(scores).max() < bound(len(scores))

    theory = family.pair_law(coords[1:] - coords[0], family.numbers()).both(1 / 2, 1 / 7)
    counted = ((z[:, :1] > 2) & (z[:, 1:] > 7)).mean(0)
    assert np.abs((counted - theory) / np.sqrt(theory * (1 - theory) / N)).max() < bound(
        len(theory)
    )
    if layout is SCATTERED:
        np.testing.assert_array_equal(z[:, 0], z[:, 5])


def test_the_bound_catches_a_range_that_is_a_quarter_off():
    z = msp.BrownResnick(range=1.5, smoothness=1).simulate(GRID[:, :2], N, random_seed=1)
    scores = coefficient_scores(msp.BrownResnick(range=1.875, smoothness=1), GRID[:, :2], z)
    assert np.abs(scores).max() > bound(len(scores))


def test_three_smith_sites_match_the_integral_of_its_storms():
    """V(1, 1, 1) is the integral of the highest of three Gaussian bumps."""
    coords = np.array([[0, 0], [1, 0], [0.5, 1.5]])
    cells = 0.05 * (np.indices((300, 300)).reshape(2, -1).T - 150)
    bumps = [stats.multivariate_normal(centre).pdf(cells) for centre in coords]
    theory = np.max(bumps, axis=0).sum() * 0.05**2
    z = msp.Smith(cov=1).simulate(coords, N, random_seed=2)
    assert abs(theory * (1 / z.max(1)).mean() - 1) * np.sqrt(N) < bound(1)


@pytest.mark.parametrize("family", [msp.Schlather(range=2), msp.ExtremalT(range=3, df=2)], ids=repr)
def test_t_process_maxima_tend_to_the_extremal_t(family):
    coords = SCATTERED[:, :2]
    z = msp.simulate_t_process(family, coords, 2000, days=500, random_seed=3).max(1)
    assert_unit_frechet(z)
    scores = coefficient_scores(family, coords, z)
    assert np.abs(scores).max() < bound(len(scores))


def test_t_process_days_are_students_t_and_short_blocks_are_not_yet_frechet():
    z = msp.simulate_t_process(msp.ExtremalT(range=3, df=6), [[0, 0]], 4000, 20, random_seed=4)
    days = z[z > 0] ** (1 / 6) * stats.t(6).isf(1 / 20)
    assert stats.kstest(2 * stats.t(6).sf(days), "uniform").pvalue > 1e-4
    assert stats.kstest(np.exp(-1 / z.max(1)[:, 0]), "uniform").pvalue < 1e-10


@pytest.mark.parametrize(
    ("family", "days", "message"),
    [
        (msp.Smith(cov=1), 122, "tends to ExtremalT"),
        (msp.ExtremalT(range=1), 122, "needs a number for df"),
        (msp.Schlather(range=1), 2, "days must be"),
    ],
)
def test_t_process_refuses(family, days, message):
    with pytest.raises(msp.InputError, match=message):
        msp.simulate_t_process(family, [[0, 0]], 5, days)


@pytest.mark.parametrize("name", ["smith", "schlather", "geometric", "brown", "t"])
@pytest.mark.parametrize("weight", [None, 0.4], ids=["inverted", "mixture"])
def test_fading_fields_match_copulas_built_from_the_extremal_coefficient(name, weight):
    """On the diagonal, a max-stable copula is u^θ and its inverse is 2u − 1 + (1 − u)^θ."""
    base, other, coords = build(name, "anisotropic"), build("brown", "isotropic"), SCATTERED[:, :2]
    family = msp.MaxMixture(other, msp.Inverted(base), weight) if weight else msp.Inverted(base)
    z, lags, w = family.simulate(coords, N, random_seed=5), coords[1:] - coords[0], weight or 0
    assert_unit_frechet(z)
    for u in (0.1, 0.5, 0.95):
        v, level = u ** (1 - w), -1 / np.log(u)
        theory = 2 * v - 1 + (1 - v) ** base.extremal_coefficient(lags)
        theory *= u ** (w * other.extremal_coefficient(lags))
        counted = (np.maximum(z[:, :1], z[:, 1:]) < level).mean(0)
        assert (abs(counted - theory) / np.sqrt(theory * (1 - theory) / N)).max() < bound(18)
        law = family.pair_law(lags, family.numbers())
        np.testing.assert_allclose(1 - law.either(1 / level, 1 / level), theory)
        np.testing.assert_allclose(law.both(1 / level, 1 / level), 1 - 2 * u + theory)
