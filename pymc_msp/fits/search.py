"""Many dependence models on the same margins, ranked by conditional CLIC (section 6.2)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import ConvergenceError, InputError, listing, warn
from ..estimation import step_two
from ..estimation.estimate import Estimate
from ..estimation.step_one import MarginsEstimate
from ..families import BrownResnick, Family, GeometricGaussian, Inverted, MaxMixture, Schlather
from ..families.correlations import CORRELATIONS
from ..families.gaussian_based import CorrelationFamily
from ..models.dependence import DependenceModel
from ..models.inputs import checked_family
from ..parallel import run_tasks
from ..spatial.metrics import Distance, Metric, metric_for
from ..spatial.pairs import Pairs, Weights, select_pairs
from .comparison import compare
from .fit import Fit
from .steps import step_two_inputs

_PAPER_FAMILIES = Schlather(), GeometricGaussian(variance=9)
_OTHERS = BrownResnick(), Inverted(BrownResnick()), Inverted(GeometricGaussian(variance=9))
_MIXTURES = (MaxMixture(BrownResnick(), Inverted(BrownResnick())),)
_SCORES = ["clic", "delta", "loglik", "penalty", "parameters"]


@dataclass(frozen=True, eq=False, repr=False)
class Search:
    """The result of `search_dependence`.

    Attributes
    ----------
    table : DataFrame
        A row for each model, best first: the columns of `compare`, then `family`, `correlation`,
        `geometry` and `note`, which says why a fit failed or needs care.
    fits : dict
        The fits that converged, under the table's names and in its order.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]

    @property
    def best(self) -> Fit:
        """The fit with the lowest CLIC."""
        if not self.fits:
            raise ConvergenceError(f"No model could be fitted. {self.table['note'].iloc[0]}")
        return next(iter(self.fits.values()))

    def __repr__(self) -> str:
        return self.table[[*_SCORES, "converged"]].to_string(float_format="{:.1f}".format)

    def _repr_html_(self) -> str:
        shown = self.table[[*_SCORES, "converged", "note"]]
        return shown.to_html(float_format="{:.1f}".format)


def _listed(given: Any, name: str) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} is empty. Give at least one, or leave it at None.")
    return values


def _correlation(family: Family) -> str:
    return next((p.correlation for p in family.parts if isinstance(p, CorrelationFamily)), "")


def _candidates(
    families: Any, correlations: Any, geometries: Any, metric: Metric
) -> dict[str, Family]:
    if isinstance(families, str):
        if families != "all":
            raise InputError(f"families is a list of families, or 'all'; got {families!r}.")
        shapes = metric.geometries if geometries is None else _listed(geometries, "geometries")
        # A mixture's parts are hard enough to tell apart in the first, simplest geometry.
        more = _candidates(_OTHERS, None, shapes, metric)
        more |= _candidates(_MIXTURES, None, shapes[:1], metric)
        return _candidates(None, correlations, shapes, metric) | more
    unasked = families is None and correlations is None
    if families is None:
        families = _PAPER_FAMILIES
        correlations = list(CORRELATIONS) if correlations is None else correlations
        geometries = metric.geometries if geometries is None else geometries
    found: list[Any] = [
        checked_family(f() if isinstance(f, type) and issubclass(f, Family) else f)
        for f in _listed(families, "families")
    ]
    if correlations is not None:
        if not any(map(_correlation, found)):
            raise InputError(f"None of {listing(found)} has a correlation. Omit correlations=.")
        names = _listed(correlations, "correlations")
        found = [
            family.with_settings({"correlation": name}) if _correlation(family) else family
            for family in found
            for name in names
        ]
    if geometries is not None:
        names = _listed(geometries, "geometries")
        found = [family.with_settings({"geometry": name}) for family in found for name in names]
    if unasked and metric.highest_power < 2:
        # The other correlations are valid only for distances such as straight lines.
        found = [f for f in found if f.geometry != "isotropic" or f.correlation == "exponential"]
    # Equal families are one model; ones that only print alike are not.
    found = list(dict.fromkeys(found))
    shown = [repr(family) for family in found]
    return {
        f"{name} #{k}" if shown.count(name) > 1 else name: family
        for k, (name, family) in enumerate(zip(shown, found, strict=True))
    }


def _attempt(
    family: Family, blocks: xr.Dataset, first: MarginsEstimate | None, metric: Metric, pairs: Pairs
) -> Estimate | str:
    """The estimate, or why there is none."""
    try:
        observed = np.isfinite(blocks["maxima"].values)
        model = DependenceModel.build(family, blocks, metric, pairs, observed)
        return step_two.estimate_dependence(blocks, model, first)
    except (ValueError, ArithmeticError, ConvergenceError) as error:
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _ranking(
    candidates: dict[str, Family], fits: dict[str, Fit], notes: dict[str, str]
) -> pd.DataFrame:
    ranked = compare(fits) if fits else pd.DataFrame(columns=_SCORES, dtype=float)
    order = [*ranked.index, *(name for name in candidates if name not in fits)]
    return ranked.reindex(pd.Index(order, name="model")).assign(
        parameters=lambda table: table["parameters"].astype("Int64"),
        converged=[name in fits for name in order],
        family=[type(candidates[name]).__name__ for name in order],
        correlation=[_correlation(candidates[name]) for name in order],
        geometry=[candidates[name].parts[0].geometry for name in order],
        note=[notes[name] for name in order],
    )


def search_dependence(
    margins: Fit | xr.DataArray,
    families: Any = None,
    correlations: Iterable[str] | None = None,
    geometries: Iterable[str] | None = None,
    *,
    distance: Distance = None,
    max_distance: float | None = None,
    neighbours: int | None = None,
    weights: Weights | None = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> Search:
    """Fit step 2 for each family, correlation and geometry, and rank by CLIC given the margins.

    A fit that fails is warned of and listed last, with its cause; the others go on.

    Parameters
    ----------
    margins : Fit or DataArray
        As for `fit_dependence`.
    families : list or "all", optional
        Families such as `GeometricGaussian(variance=9)`, or their classes. The default is the
        paper's 24 models: that one and Schlather, in four correlations and three geometries.
        "all" adds Brown–Resnick, inverted models and a max-mixture: use it for joint risk.
        With a distance matrix, the defaults are the models that are valid for it.
    correlations, geometries : list of str, optional
        Try each family with each of these. By default a family that you give keeps its own.
    distance, max_distance, neighbours, weights
        As for `fit_dependence`.
    n_jobs : int, optional
        joblib workers, which do not change the result.
    progressbar : bool
        Whether to show how many models are done.

    Returns
    -------
    Search
        With `.table`, `.fits` and `.best`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> margins = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> families = [msp.Schlather, msp.GeometricGaussian(variance=9)]
    >>> msp.search_dependence(margins, families, ["exponential", "gaussian"]).table.index[0]
    "GeometricGaussian('exponential', variance=9)"
    """
    blocks, first = step_two_inputs(margins)
    metric = metric_for(blocks, distance)
    candidates = _candidates(families, correlations, geometries, metric)
    pairs = select_pairs(blocks, metric, max_distance, neighbours, weights)
    # The daily records stay here, and every fit gets the one copy back.
    shared = blocks[["maxima"]], first and first.for_workers(), metric, pairs
    tasks = [(family, *shared) for family in candidates.values()]
    results = run_tasks(_attempt, tasks, "Models", n_jobs, progressbar)

    fits, notes, known = {}, {}, first.notes if first else ()
    for name, result in zip(candidates, results, strict=True):
        if isinstance(result, str):
            notes[name] = result
            continue
        notes[name] = " ".join(note for note in result.notes if note not in known)
        if result.converged:
            steps: dict[str, Any] = {"first": first} if first else {}
            fits[name] = Fit(replace(result, blocks=blocks, **steps))
    table = _ranking(candidates, fits, notes)
    if len(fits) < len(table):
        failed = table.index[~table["converged"]]
        warn(
            f"{len(failed)} of {len(table)} models could not be fitted and are not ranked: "
            f"{listing(failed, 3)}. The table's `note` column says why."
        )
    if fits and table["note"].iloc[0]:
        warn(f"The best model, {table.index[0]}, needs care. {table['note'].iloc[0]}")
    return Search(table, {name: fits[name] for name in table.index if name in fits})
