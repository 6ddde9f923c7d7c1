"""Both log-likelihoods as PyTensor expressions, for a user's own model."""

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from ..arrays import Array, Setting, Tensor, Value
from ..data.exceedances import select_exceedances
from ..data.rounding import resolution_for
from ..data.thresholds import Threshold, as_threshold, changes_by_day
from ..errors import InputError, listing
from ..families import Family
from ..likelihoods.point_process import PointProcess
from ..spatial.metrics import Distance, metric_for
from ..spatial.pairs import Weights, select_pairs
from .dependence import DependenceModel, flat_variable
from .inputs import checked_blocks, checked_family, checked_frechet
from .joint import maxima_expression


def _cell_shaped(name: str, value: Value, maxima: xr.DataArray) -> Array:
    if isinstance(value, xr.DataArray):
        return value.reindex_like(maxima).broadcast_like(maxima).transpose(*maxima.dims).values
    shape = value.type.shape if isinstance(value, Variable) else np.shape(value)
    sizes = zip(shape[::-1], maxima.shape[::-1], strict=False)
    if len(shape) > 2 or any(have not in (None, 1, want) for have, want in sizes):
        raise InputError(
            f"{name} has shape {shape}, which does not broadcast to (block, site) = "
            f"{maxima.shape}. Give a covariate over blocks a second axis: x[:, None]."
        )
    return value


def _gev(maxima: xr.DataArray, mu: Value, sigma: Value, xi: Value) -> tuple[Array, ...]:
    given = {"mu": mu, "sigma": sigma, "xi": xi}
    absent = [name for name, value in given.items() if value is None]
    if absent:
        raise InputError(f"Maxima need margins: give {listing(absent)}.")
    return tuple(_cell_shaped(name, value, maxima) for name, value in given.items())


def point_process_loglik(
    blocks: xr.Dataset, mu: Value, sigma: Value, xi: Value, threshold: Threshold | float = 0.98
) -> Tensor:
    """Step 1's log-likelihood (4.1), for a `pm.Potential`.

    It treats sites and days as independent, so its raw posterior is too narrow. For intervals
    use `adjusted_loglik`.

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks`.
    mu, sigma, xi : tensor or array
        The GEV parameters of a block maximum. Each broadcasts to (block, site).
    threshold : float, Quantile, Level, Largest or Peaks
        As for `fit_margins`.

    Returns
    -------
    TensorVariable
        A scalar; −inf outside the support.

    Examples
    --------
    >>> import pymc as pm, pymc_msp as msp
    >>> blocks = msp.demo_blocks()
    >>> with pm.Model(coords={"site": blocks.site.values}):
    ...     mu = pm.Normal("mu", 40, 20, dims="site")
    ...     _ = pm.Potential("loglik", msp.point_process_loglik(blocks, mu, 12.0, 0.1))
    """
    blocks = checked_blocks(blocks, keep_empty=True)
    rule = as_threshold(threshold)
    if changes_by_day(rule):
        raise InputError("Here a threshold is constant within a block. Use fit.adjusted_loglik.")
    data = select_exceedances(blocks, rule, resolution_for(blocks, rule, "auto"))
    return PointProcess(data).expression(*_gev(blocks["maxima"], mu, sigma, xi))


def pairwise_loglik(
    data: xr.Dataset | xr.DataArray,
    family: Family,
    mu: Setting = None,
    sigma: Setting = None,
    xi: Setting = None,
    *,
    distance: Distance = None,
    max_distance: float | None = None,
    neighbours: int | None = None,
    weights: Weights | None = None,
) -> Tensor:
    """The pairwise log-likelihood (4.2), for a `pm.Potential`.

    Each maximum enters many pairs, so its raw posterior is far too narrow. For intervals use
    `adjusted_loglik`.

    Parameters
    ----------
    data : DataArray or Dataset
        Unit Fréchet values (block, site); or, with `mu`, `sigma` and `xi`, blocks or maxima.
    family : Family
        Its parameters may be tensors. One left at None becomes a flat variable of the model.
    mu, sigma, xi : tensor or array, optional
        GEV margins that broadcast to (block, site). The result then includes the Jacobian.
    distance, max_distance, neighbours, weights
        As for `fit_dependence`.

    Returns
    -------
    TensorVariable
        A scalar; −inf outside the support.

    Examples
    --------
    >>> import pymc as pm, pymc_msp as msp
    >>> with pm.Model():
    ...     family = msp.Schlather("exponential", range=pm.LogNormal("range", 4, 1))
    ...     _ = pm.Potential("loglik", msp.pairwise_loglik(msp.demo_blocks(), family, 40, 12, 0))
    """
    family = checked_family(family, tensors=True)
    frechet = isinstance(data, xr.DataArray) and mu is None and sigma is None and xi is None
    if frechet and isinstance(data, xr.DataArray):
        data = checked_frechet(data)
    elif isinstance(data, xr.DataArray):
        data = data.to_dataset(name="maxima")
    blocks = checked_blocks(data, keep_empty=True)
    metric = metric_for(blocks, distance)
    if family.free():
        if pm.Model.get_context(error_if_none=False) is None:
            raise InputError(
                f"{family!r} leaves {listing(family.free())} to be estimated. Call this inside "
                "a pm.Model, or give numbers or tensors."
            )
        kinds = family.kinds_under(metric)
        family = family.with_settings({n: flat_variable(n, kinds[n]) for n in family.free()})
    maxima = blocks["maxima"]
    pairs = select_pairs(blocks, metric, max_distance, neighbours, weights)
    model = DependenceModel.build(family, blocks, metric, pairs, np.isfinite(maxima.values))
    if frechet:
        return model.expression(np.log(maxima.values), {})
    return maxima_expression(model, maxima.values, _gev(maxima, mu, sigma, xi), {})
