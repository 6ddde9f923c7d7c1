"""The law of each maximum of a record, at its own site and its own block's covariates."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..arrays import Seed
from ..compat import Draws
from ..data.covariates import formula_variable
from ..fits.fit import Fit, state_of
from ..likelihoods.marginal import Marginal
from .margins import marginal_law

_VALUES_AT_ONCE = 4_000_000


def _covariates(fit: Fit, blocks: xr.Dataset) -> dict[str, xr.DataArray]:
    """Those that change from block to block. A gap, where no maximum is, takes any valid value."""
    found = {}
    for name in state_of(fit).margin_model.design.variables:
        variable = formula_variable(blocks, name)
        if "block" in variable.dims and "day" not in variable.dims:
            gaps = variable.isnull().values
            values = np.where(gaps, variable.values[~gaps].flat[0], variable.values)
            labels = {"site": blocks["site"].values} if "site" in variable.dims else {}
            found[name] = xr.DataArray(values, labels, variable.dims)
    return found


def laws_of_record(
    fit: Fit,
    blocks: xr.Dataset,
    draws: Draws | None,
    count: int = 1,
    ungauged: bool = False,
    random_seed: Seed = None,
) -> Iterator[tuple[slice, Marginal]]:
    """For some of the blocks at a time, the law over (draw, block or 1, site).

    There are `count` draws. With `ungauged`, the sites of `blocks` are taken for points that the
    fit knows nothing of.
    """
    at, sites = _covariates(fit, blocks), blocks["site"].values
    step = max(_VALUES_AT_ONCE // (count * len(sites)), 1) if at else blocks.sizes["block"]
    # One seed for every part, so that a point keeps its coefficients from block to block.
    seed = int(np.random.default_rng(random_seed).integers(2**63))
    where = blocks["maxima"].isel(block=0, drop=True).to_dataframe().drop(columns="maxima")
    # A table with no column would count as empty.
    stations, points = (None, where.assign(_=0)) if ungauged else (list(sites), None)
    for start in range(0, blocks.sizes["block"], step):
        rows = slice(start, start + step)
        some = {name: values.isel(block=rows) for name, values in at.items()}
        law, like = marginal_law(fit, some, draws, stations, points, seed)
        yield rows, law.reshape(-1, like.sizes.get("block", 1), len(sites))
