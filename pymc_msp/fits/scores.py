"""Ranking validations by their log scores, with errors on the differences."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..arrays import Flags, Floats
from ..errors import InputError, warn


def is_validation(result: object) -> bool:
    return isinstance(result, xr.Dataset) and {"log_score", "value"} <= set(result.data_vars)


def _error(differences: Floats, common: Flags) -> tuple[float, int]:
    """The standard error of a mean over cells, and its degrees of freedom.

    Sites share a block's storms, and a site's misfit lasts from block to block. So both are
    clusters (Cameron, Gelbach and Miller 2011), and the error is at least that of either alone.
    """
    centred = np.where(common, differences - differences[common].mean(), 0.0)
    ways = []
    for axis in (1, 0):
        clusters = int(common.any(axis).sum())
        if clusters > 1:
            ways.append(((centred.sum(axis) ** 2).sum() * clusters / (clusters - 1), clusters - 1))
    if not ways:
        return np.nan, 1
    largest, freedom = max(ways)
    both = sum(variance for variance, _ in ways) - (centred**2).sum()
    return float(np.sqrt(max(both, largest)) / common.sum()), freedom


def _aligned(results: Mapping[str, xr.Dataset]) -> tuple[Floats, Flags]:
    """Scores (model, block, site), and the cells that all of them predicted."""
    if len({result.attrs.get("by") for result in results.values()}) > 1:
        raise InputError("These validations leave out different things. Give them the same by=.")
    cells = xr.align(*(r[["log_score", "value"]] for r in results.values()), join="outer")
    scores, values = (
        np.array([c[name].transpose("block", "site").values for c in cells])
        for name in ("log_score", "value")
    )
    common = ~np.isnan(scores).any(0)
    if not common.any() or not np.allclose(values[:, common], values[0, common]):
        raise InputError(
            "These validations predict different maxima. Fit each model to the same blocks."
        )
    if spare := int((~np.isnan(scores).all(0) & ~common).sum()):
        warn(f"{spare} maxima were predicted by only some of the models, and are not compared.")
    return scores, common


def rank_validations(results: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """The table of `compare`. A model that calls more maxima impossible ranks lower."""
    scores, common = _aligned(results)
    impossible = (np.isneginf(scores) & common).sum((1, 2))
    possible = common & np.isfinite(scores).all(0)
    scores = np.where(possible, scores, 0.0)
    order = np.lexsort((-scores.sum((1, 2)), impossible))
    best, rows = order[0], []
    for k in order:
        se, freedom = _error(scores[k] - scores[best], possible)
        delta = (scores[k] - scores[best])[possible].mean()
        clear = abs(delta) > stats.t.ppf(0.975, freedom) * se and delta < 0
        worse = clear or impossible[k] > impossible[best]
        verdict = "best" if k == best else "worse" if worse else "cannot tell"
        rows.append((scores[k][possible].mean(), delta, se, impossible[k], verdict))
    names = pd.Index([list(results)[k] for k in order], name="model")
    table = pd.DataFrame(rows, names, ["log_score", "delta", "se", "impossible", "verdict"])
    close = ", ".join(map(str, table.index[table["verdict"] == "cannot tell"]))
    words = f"{names[0]} predicts best"
    words += f", but these data cannot tell it from {close}." if close else ", beyond chance."
    table.attrs |= {"verdict": words if len(names) > 1 else "", "compared": int(possible.sum())}
    return table
