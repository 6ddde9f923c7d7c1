from dataclasses import replace

import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.compat import unpack_draws
from pymc_msp.demo import demo_network


@pytest.fixture(scope="session")
def demo_draws(demo_fit):
    return demo_fit.normal_draws(60, random_seed=1)


@pytest.fixture
def posterior(demo_draws):
    """The same draws as two chains, to be edited."""
    flat = unpack_draws(demo_draws)["posterior"].isel(chain=0, drop=True).drop_vars("draw")
    two = flat.coarsen(draw=30).construct(draw=("chain", "draw"))
    return two.assign_coords(chain=[0, 1], draw=np.arange(30)).copy(deep=True)


@pytest.fixture(scope="session")
def minima_fit(demo_fit):
    """The demo's records upside down, so that every answer mirrors `demo_fit`'s."""
    daily, soi, _ = demo_network()
    daily = daily.copy(data=-daily.values)
    blocks = msp.make_blocks(daily, "Dec-Mar", covariates={"soi": soi}, tail="lower")
    margins = msp.fit_margins(blocks, mu="(1 + soi | site)")
    return msp.fit_dependence(margins, replace(demo_fit.family, range=None))


@pytest.fixture(scope="session")
def regional_fit(demo_blocks):
    margins = msp.fit_margins(demo_blocks, mu="1 + soi + elevation_m", sigma="1", xi="1")
    family = msp.BrownResnick(
        smoothness=1, geometry="climate", angle=0.5, ratio=0.6, elevation_weight=0.1
    )
    return msp.fit_dependence(margins, family)


@pytest.fixture(scope="session", params=["inverted", "mixture"])
def fading_fit(request, demo_fit):
    family = msp.Inverted(msp.BrownResnick(smoothness=1))
    if request.param == "mixture":
        family = msp.MaxMixture(msp.BrownResnick(range=150, smoothness=1), family, 0.4)
    return msp.fit_dependence(demo_fit.margins, family)
