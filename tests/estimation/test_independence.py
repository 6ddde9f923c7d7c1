import numpy as np
import pytest
import xarray as xr

import pymc_msp as msp

XY = np.random.default_rng(0).uniform(0, 100, (12, 2))
COORDS = {"x": ("site", XY[:, 0]), "y": ("site", XY[:, 1])}


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize(("reach", "told"), [(1e-3, 4), (15, 0)])
def test_independent_sites_are_called_so_and_weakly_dependent_ones_are_not(reach, told):
    notes = []
    for seed in range(4):
        z = msp.BrownResnick(range=reach, smoothness=1).simulate(XY, 50, seed)
        fit = msp.fit_dependence(xr.DataArray(z, COORDS, ("block", "site")), msp.BrownResnick())
        notes += fit.notes
    assert sum("look independent" in note for note in notes) == told


def test_fit_pairwise_says_so_too():
    maxima = xr.DataArray(
        np.random.default_rng(1).gumbel(40, 9, (50, 12)), COORDS, ("block", "site")
    )
    with pytest.warns(msp.MspWarning) as caught:
        msp.fit_pairwise(
            msp.blocks_from_maxima(maxima), msp.BrownResnick(smoothness=1), "1", "1", "1"
        )
    assert "look independent" in str(caught[0].message)
