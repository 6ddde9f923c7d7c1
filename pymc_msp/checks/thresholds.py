"""What changes as the threshold rises."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..data.exceedances import select_exceedances
from ..data.tails import sign_of
from ..data.thresholds import Quantile
from ..errors import InputError, listing, quietly, warn
from ..estimation.estimate import Estimate
from ..fits.fit import state_of
from ..fits.steps import fit_margins
from ..guards import fraction
from ..models.design import Design, Formulas
from ..parallel import run_tasks
from .inputs import daily_blocks
from .ratios import ratio_over_blocks

_CANDIDATES = (0.9, 0.93, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.993, 0.995, 0.997, 0.998, 0.999)
# With fewer exceedances at a site, the small-sample bias of ξ looks like instability.
_FEWEST_EXCEEDANCES = 50


def candidate_quantiles(blocks: xr.Dataset, quantiles: Any, fewest: int = 1) -> np.ndarray:
    if quantiles is None:
        days = np.median(blocks["observed_days"].sum("block"))
        chosen = np.array([q for q in _CANDIDATES if (1 - q) * days >= _FEWEST_EXCEEDANCES])
        if len(chosen) < fewest:
            raise InputError(
                f"A typical site has {days:.0f} days, too few for {_FEWEST_EXCEEDANCES} "
                "exceedances of the usual thresholds. Give lower ones with quantiles=."
            )
        return chosen
    chosen = np.unique([fraction("Each quantile", q) for q in np.ravel(quantiles).tolist()])
    if len(chosen) < fewest:
        raise InputError(f"Give {fewest} or more different quantiles; got {quantiles!r}.")
    return chosen


def _by_quantile(blocks: xr.Dataset, quantiles: np.ndarray) -> xr.Dataset:
    rows = []
    for q in quantiles:
        data = select_exceedances(blocks, Quantile(q))
        cell = np.repeat(np.arange(data.count.size), data.count.ravel())
        excess = np.bincount(cell, data.excesses(), data.count.size)
        mean, se = ratio_over_blocks(excess.reshape(data.shape), data.count)
        rows.append((sign_of(blocks) * np.fmax.reduce(data.level), data.count.sum(0), mean, se))
    names, columns = ("threshold", "exceedances", "mean_excess", "se"), zip(*rows, strict=True)
    return xr.Dataset(
        {n: (("quantile", "site"), np.array(v)) for n, v in zip(names, columns, strict=True)},
        {"quantile": quantiles, "site": blocks["site"].values},
        {"units": blocks.attrs.get("units", "")},
    )


def mean_excess(blocks: xr.Dataset, quantiles: Sequence[float] | None = None) -> xr.Dataset:
    """Each site's mean excess over rising thresholds. Where the model holds, it is linear in them.

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks`.
    quantiles : list of float, optional
        The default is 30 from 0.9 up to that which leaves a typical site 15 exceedances.

    Returns
    -------
    Dataset
        Along (quantile, site): `threshold`, `exceedances`, `mean_excess`, and its standard error
        over blocks, `se`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> msp.checks.mean_excess(msp.demo_blocks(), [0.95, 0.98])["mean_excess"].shape
    (2, 16)
    """
    blocks = daily_blocks(blocks)
    days = max(np.median(blocks["observed_days"].sum("block")), 300)
    usual = 1 - np.geomspace(0.1, 15 / days, 30)
    return _by_quantile(
        blocks, candidate_quantiles(blocks, usual if quantiles is None else quantiles)
    )


def _fit_at(blocks: xr.Dataset, q: float, formulas: Formulas) -> Estimate | str:
    """The fit to those sites that allow one, or why there is none."""
    with quietly():
        # The caller names the sites that were left out, once for all thresholds.
        try:
            fit = fit_margins(blocks, threshold=q, bad_sites="drop", **vars(formulas))
        except InputError as error:
            return str(error)
    return state_of(fit) if fit.converged else " ".join(fit.notes)


def scan_thresholds(
    blocks: xr.Dataset, quantiles: np.ndarray, formulas: Formulas, progressbar: bool
) -> tuple[xr.Dataset, np.ndarray]:
    """`stability`, and each block's influence on the means: (quantile, parameter, block)."""
    names, sites = Design.build(blocks, formulas).names, blocks.get_index("site")
    tasks = [(blocks, float(q), formulas) for q in quantiles]
    fits = run_tasks(_fit_at, tasks, "Thresholds", None, progressbar)
    good = {k: fit for k, fit in enumerate(fits) if isinstance(fit, Estimate)}
    if not good:
        raise InputError(f"There is no fit at any of these thresholds. At the lowest: {fits[0]}")
    value = np.full((len(fits), len(names), len(sites)), np.nan)
    se, place = value.copy(), np.zeros(value.shape, int)
    for k, fit in good.items():
        at, index = sites.get_indexer(fit.blocks["site"].values), fit.margin_model.design.index.T
        value[k][:, at], place[k][:, at] = fit.natural(fit.theta)[index], index
        se[k][:, at] = fit.errors()[index]
    always = np.isfinite(se[list(good)]).all((0, 1))
    if len(good) < len(fits):
        warn(f"There is no fit at the quantiles {listing(np.delete(quantiles, list(good)))}.")
    if not always.any():
        raise InputError("No site has standard errors at all of these thresholds. Give lower ones.")
    if not always.all():
        warn(
            f"{listing(sites[~always])} cannot be fitted at every threshold, and so are left out "
            "of the means over sites."
        )
    influence = np.zeros((*value.shape[:2], blocks.sizes["block"]))
    for k, fit in good.items():
        rows = blocks.get_index("block").get_indexer(fit.blocks["block"].values)
        influence[k][:, rows] = fit.natural_influence()[:, place[k][:, always]].mean(-1).T
    mean, dims = value[..., always].mean(-1), ("quantile", "parameter", "site")
    table = _by_quantile(blocks, quantiles)[["threshold", "exceedances"]].assign(
        estimate=(dims, value),
        se=(dims, se),
        network=(dims[:2], mean),
        network_se=(dims[:2], np.linalg.norm(influence, axis=-1) + 0 * mean),
    )
    return table.assign_coords(parameter=list(names)), influence


def stability(
    blocks: xr.Dataset,
    quantiles: Sequence[float] | None = None,
    *,
    mu: str = "(1 | site)",
    sigma: str = "(1 | site)",
    xi: str = "(1 | site)",
    sigma_link: str = "log",
    scaling: str | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Step 1 refitted at rising thresholds. Where the model holds, its coefficients stay level.

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks`.
    quantiles : list of float, optional
        The default is round ones from 0.9, while a typical site keeps 50 exceedances.
    mu, sigma, xi, sigma_link, scaling
        As for `fit_margins`.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    Dataset
        `estimate` and `se` (quantile, parameter, site), NaN where a site has no fit; their mean
        over sites, `network`, with `network_se`, which allows for spatial dependence; and each
        site's `threshold` and `exceedances`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> scan = msp.checks.stability(msp.demo_blocks(), [0.95, 0.98, 0.99])
    >>> scan["network"].sel(parameter="xi_Intercept").shape
    (3,)
    """
    blocks, formulas = daily_blocks(blocks), Formulas(mu, sigma, xi, sigma_link, scaling)
    return scan_thresholds(blocks, candidate_quantiles(blocks, quantiles), formulas, progressbar)[0]
