"""Faults of the data or the formulas that no optimiser could mend."""

import numpy as np
import xarray as xr

from ..data.exceedances import Exceedances
from ..data.tails import of_minima
from ..data.zeros import why_signed, zero_counts
from ..errors import InputError, listing
from .design import Design
from .equations import Formulas
from .parametrisation import LOCATION, SCALE, SCALING, SHAPE

# With fewer, a site's own GEV likelihood seldom has a maximum at all.
_FEWEST_EXCEEDANCES = 5
_COLLINEAR_BELOW = 1e-7
# A design by day is thinned to this many rows for the check of its scaling.
_ROWS_FOR_RANK = 2000


def _first_dependent(columns: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For (..., row, column): the first column that earlier ones span, or −1."""
    width = columns.shape[-1]
    padded = np.concatenate([columns, np.zeros((*columns.shape[:-2], width, width))], -2)
    left = np.abs(np.diagonal(np.linalg.qr(padded, mode="r"), axis1=-2, axis2=-1))
    dependent = left <= _COLLINEAR_BELOW * lengths
    return np.where(dependent.any(-1), dependent.argmax(-1), -1)


def _all_zero(blocks: xr.Dataset) -> str:
    return "every minimum is zero" if of_minima(blocks) else "all values are zero"


def unfit_sites(blocks: xr.Dataset, design: Design, data: Exceedances) -> dict[str, str]:
    """The sites that cannot be fitted, each with its cause."""
    names, maxima = blocks["site"].values, blocks.variables["maxima"].values
    records = blocks.variables["daily"].values if "daily" in blocks else maxima[..., None]
    low, high = (f.reduce(maxima, 0) for f in (np.fmin, np.fmax))
    # Only where the maxima are all alike can the days be.
    alike = low == high
    low[alike] = np.fmin.reduce(records[:, alike], (0, 2))
    counts = data.count.sum(0)
    needed = max(_FEWEST_EXCEEDANCES, design.per_site + 1) if design.per_site else 0
    least = np.full(len(names), np.inf)
    np.minimum.at(least, data.value_sites(), data.values)

    faults, zeros = {}, zero_counts(blocks)[0]
    for s, name in enumerate(names):
        if np.isnan(high[s]):
            faults[name] = _all_zero(blocks) if zeros[s] else "no valid block"
        elif low[s] == high[s] and np.isfinite(records[:, s]).sum() > 1:
            faults[name] = "all values are zero" if high[s] == 0 else f"constant at {high[s]:g}"
        elif counts[s] < needed:
            faults[name] = f"too few exceedances ({counts[s]}; it needs {needed})"
            faults[name] += f", as {zeros[s]} blocks are zero" if zeros[s] else ""
        elif needed and least[s] == high[s]:
            faults[name] = f"every exceedance equals {high[s]:g}"
    for target in np.unique(design.targets[: design.per_site]):
        own = np.flatnonzero(design.targets[: design.per_site] == target)
        columns = design.columns[..., own].transpose(1, 0, 2)
        first = _first_dependent(columns, np.linalg.norm(columns, axis=1))
        for s in np.flatnonzero(first >= 0).tolist():
            earlier = listing(design.names[k] for k in own[: first[s]]) or "zero"
            faults.setdefault(
                names[s], f"{design.names[own[first[s]]]} is collinear with {earlier}"
            )
    if design.size >= counts.sum() and not faults:
        raise InputError(
            f"Too few exceedances: {counts.sum()} for {design.size} coefficients. Lower the "
            "threshold, or use simpler formulas."
        )
    return {str(name): cause for name, cause in faults.items()}


def refuse_collinear_regional_terms(design: Design) -> None:
    """Raise if a regional term is spanned by the site terms and the earlier regional ones."""
    by_site = np.arange(len(design.names)) < design.per_site
    for target in np.unique(design.targets[~by_site]):
        own, shared = (np.flatnonzero((design.targets == target) & m) for m in (by_site, ~by_site))
        columns = design.columns[..., shared].transpose(1, 0, 2)
        lengths = np.sqrt((columns**2).sum((0, 1)))
        if len(own):
            basis = np.linalg.qr(design.columns[..., own].transpose(1, 0, 2))[0]
            columns = columns - basis @ (basis.transpose(0, 2, 1) @ columns)
        first = int(_first_dependent(columns.reshape(-1, len(shared)), lengths))
        if first >= 0:
            others = listing(design.names[k] for k in (*own, *shared[:first])) or "zero"
            hint = (
                " A site intercept already absorbs every station column: write (0 + x | site), "
                "or put the column in the mean of a Pooled prior."
            )
            raise InputError(
                f"{design.names[shared[first]]} is collinear with {others}. Remove one of them."
                + (hint if len(own) else "")
            )


def refuse_unidentified_scaling(design: Design) -> None:
    """Raise if the terms of μ and σ can do all that a term of the scaling does."""
    if not design.link.scaled:
        return
    # The slopes of μ, σ and ξ in each coefficient, at coefficients that are in no way special.
    sizes = np.maximum(np.abs(design.columns).max((0, 1)), 1e-300)
    beta = np.random.default_rng(0).uniform(1, 2, design.size)
    beta[design.index] /= sizes
    rows = np.unique(np.linspace(0, len(design.columns) - 1, _ROWS_FOR_RANK).astype(int))
    predictors, columns = design.predictors(beta)[:, rows], design.columns[rows] / sizes
    slopes = [columns * (design.targets == SHAPE)]
    for target, link in ((LOCATION, design.link.mu_link), (SCALE, design.link.sigma_link)):
        factor = 1.0 if link == "log" else predictors[target][..., None]
        slopes.append(columns * ((design.targets == target) + factor * (design.targets == SCALING)))
    by_site, k = np.concatenate(slopes).transpose(1, 0, 2), design.per_site
    own, shared = by_site[..., :k], by_site[..., k:]
    first = int(_first_dependent(own, np.linalg.norm(own, axis=1)).max()) if k else -1
    if first < 0 and shared.size:
        basis, lengths = np.linalg.qr(own)[0], np.sqrt((shared**2).sum((0, 1)))
        shared = shared - basis @ (basis.transpose(0, 2, 1) @ shared)
        first = int(_first_dependent(shared.reshape(-1, len(lengths)), lengths))
        first += k * (first >= 0)
    if first >= 0:
        raise InputError(
            f"{design.names[first]} cannot be estimated: the other terms of mu, sigma and scaling "
            "can already do all that it does. Take it out, or use fewer terms, as with mu='1' and "
            "sigma='1'. To scale by a station column and still let sites differ, use "
            "scaling='(1 | site)', with the column in the mean of a Pooled prior."
        )


def refuse_signed_values(blocks: xr.Dataset, formulas: Formulas) -> None:
    """Scaling and a log link stretch values about zero, which must therefore mean none."""
    asked = "mu_link='log'" if formulas.scaling is None else "scaling"
    if (formulas.scaling is not None or formulas.mu_link == "log") and (why := why_signed(blocks)):
        raise InputError(
            f"{asked} multiplies values that cannot be negative, such as rain or flow; these "
            f"{why}. Shift them instead, with the covariate in mu, as in 'gmst + (1 | site)'."
        )


def describe_faults(faults: dict[str, str]) -> str:
    """Sites grouped by cause."""
    by_cause: dict[str, list[str]] = {}
    for site, cause in faults.items():
        by_cause.setdefault(cause, []).append(site)
    return "; ".join(f"{listing(sites, 20)}: {cause}" for cause, sites in by_cause.items())
