import numpy as np
import pytest

from pymc_msp.families.correlations import CORRELATIONS
from pymc_msp.priors.hierarchical import spatial_correlation


@pytest.mark.parametrize("kind", CORRELATIONS)
def test_a_far_point_leaves_the_correlation_at_a_station_alone(kind):
    hyper = {"range": 5.0, "nugget": 0.0}
    alone = spatial_correlation(np, np.array([0.0, 10]), kind, hyper)
    with_far = spatial_correlation(np, np.array([0.0, 10, 1e6]), kind, hyper)
    assert with_far[:2].tolist() == alone.tolist()
    assert with_far[0] == pytest.approx(1, abs=2e-6)
