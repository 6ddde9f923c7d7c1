import numpy as np
import pytest
from scipy import stats

import pymc_msp as msp
from examples.simulation_study.twin_fields import twin_fields

pytestmark = pytest.mark.slow


def test_the_package_draws_the_same_fields_by_another_algorithm():
    rng = np.random.default_rng(0)
    xy = rng.uniform(-20, 20, (25, 2))
    family = msp.GeometricGaussian(range=1252, variance=8)
    fields = np.log(
        [twin_fields(xy, 1252, 8.0, 100_000, rng)[0], family.simulate(xy, 100_000, rng)]
    )
    for statistic in (np.mean, np.min, np.max, np.std, stats.skew):
        assert stats.ks_2samp(*statistic(fields, axis=-1)).pvalue > 0.001


def test_truncation_loses_as_much_as_in_spatial_extremes():
    xy = np.array([[-15.0, -10], [0, 14], [12, -6], [5, 0]])
    exact, truncated = twin_fields(xy, 1252, 8.0, 400_000, np.random.default_rng(0))
    assert (truncated <= exact).all()
    # −z·log Pr(Z ≤ z), which should be 1, in SpatialExtremes 2.1 after set.seed(1), from
    # rmaxstab(1e5, xy, "gpowexp", sigma2 = 8, nugget = 0, range = 1252, smooth = 1).
    for z, reference in {0.5: 0.882, 1: 0.897, 2: 0.916, 5: 0.936}.items():
        assert -z * np.log((truncated <= z).mean()) == pytest.approx(reference, abs=0.02)
        assert -z * np.log((exact <= z).mean()) == pytest.approx(1, abs=0.02)
