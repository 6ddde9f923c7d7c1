"""The parts of a user's fit and draws that a question needs, checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Draws, unpack_draws
from ..data.zeros import ZERO_CHANCE, with_zero_chance
from ..errors import InputError, listing
from ..estimation.estimate import Estimate
from .fit import Fit, state_of


def estimate_of(fit: Any, margins: bool = False, dependence: bool = False) -> Estimate:
    """The state of a converged fit that has the parts asked for."""
    if not isinstance(fit, Fit):
        hint = " Call its own method, as in fit.return_level(100)." * hasattr(fit, "return_level")
        raise InputError(f"Expected a fit, as from fit_margins; got a {type(fit).__name__}.{hint}")
    estimate = state_of(fit)
    estimate.require_converged()
    if margins and estimate.margins is None:
        raise InputError("This fit took its margins as known, so it has none to check.")
    if dependence and estimate.dependence is None:
        raise InputError("This needs spatial dependence: pass the result of fit_dependence.")
    return estimate


def posterior_of(draws: Draws) -> xr.Dataset:
    """The `posterior` group of any kind of draws; `prior` for those of `sample_prior`."""
    if isinstance(draws, xr.Dataset):
        if "sample" not in draws.dims:
            return draws
        # As `az.extract` stacks them. They need not fill any chain, so they become one.
        rows = draws.drop_vars(["sample", "chain", "draw"], errors="ignore").rename(sample="draw")
        rows = rows.assign_coords(draw=np.arange(rows.sizes["draw"]))
        return rows.expand_dims(chain=[0]).transpose("chain", "draw", ...)
    try:
        groups = unpack_draws(draws)
        return groups["posterior" if "posterior" in groups else "prior"]
    except (AttributeError, KeyError):
        raise InputError(
            "draws must come from fit.sample, fit.bootstrap or fit.normal_draws; got a "
            f"{type(draws).__name__}."
        ) from None


def parameter_values(fit: Fit, draws: Draws | None = None, dependence: bool = False) -> xr.Dataset:
    """The marginal coefficients, and if asked the free dependence parameters.

    They are the estimates, or with `draws` have dims chain and draw as well.
    """
    estimate = estimate_of(fit, dependence=dependence)
    names = [
        n for n, at in estimate.positions().items() if dependence or np.max(at) < estimate.split
    ]
    if draws is None:
        return with_zero_chance(fit.params[names], fit.blocks).assign_coords(estimate.site_coords())
    posterior = posterior_of(draws)
    absent = [name for name in names if name not in posterior]
    if "site" in posterior.dims:
        absent += sorted(set(fit.blocks["site"].values) - set(posterior["site"].values))
    if absent:
        raise InputError(f"These draws are not this fit's: they lack {listing(absent)}.")
    marks = estimate.fingerprints()
    if not dependence:
        marks.pop("fitted_dependence", None)
    if any(posterior.attrs.get(name, mark) != mark for name, mark in marks.items()):
        raise InputError(
            "These draws are not this fit's: they come from other data or another model. Draw "
            "again from this fit, or pass the fit that made them."
        )
    values = posterior[names + [ZERO_CHANCE] * (ZERO_CHANCE in posterior)].reset_coords(drop=True)
    if "site" in values.dims:
        values = values.sel(site=fit.blocks["site"].values)
    if ZERO_CHANCE not in values:
        values = with_zero_chance(values, fit.blocks)
    return values.assign_coords(estimate.site_coords())


def named_indices(known: pd.Index, names: str | Sequence[str] | None, what: str) -> np.ndarray:
    """Where `names` stand among the `known` labels; all of those for None."""
    if names is None:
        return np.arange(len(known))
    wanted = [names] if isinstance(names, str) else [str(name) for name in np.asarray(names)]
    found = known.get_indexer(wanted)
    if not len(found) or (found < 0).any():
        unknown = listing(name for name, i in zip(wanted, found, strict=True) if i < 0) or "none"
        raise InputError(f"Give {what}, which has {listing(known)}; got {unknown}.")
    return found


def site_indices(fit: Fit, sites: str | Sequence[str] | None) -> np.ndarray:
    """Where the named sites stand in a fit; all of them for None."""
    return named_indices(fit.blocks.get_index("site"), sites, "sites of this fit")
