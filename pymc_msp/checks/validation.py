"""`validate`: how a fit does on data that it has not seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..data.tails import of_minima, sign_of
from ..data.zeros import with_zeros
from ..errors import ConvergenceError, InputError, listing, quietly, warn
from ..estimation.estimate import FEW_BLOCKS
from ..fits.fit import Fit, state_of
from ..fits.lookup import estimate_of
from ..fits.refitting import refit_margins
from ..guards import check_size, whole
from ..likelihoods.marginal import Marginal
from ..parallel import run_tasks
from ..prediction.record import laws_of_record
from .holdout import Fold, folds_of
from .later_counts import PERIODS, counts_against, drawn_counts, storm_sharing, verdict

_WHERE = {
    "later": "in later years",
    "block": "in the years left out",
    "site": "at the sites left out",
}


class _Predicted(NamedTuple):
    scores: Floats  # (probability, log score, median probability) over the fold's blocks and sites
    drawn: Integers  # (draw, period)
    threshold: str


def _scores(law: Marginal, y: Floats) -> Floats:
    known = np.broadcast_to(law.known, (law.shape[0], *y.shape))
    with np.errstate(invalid="ignore", divide="ignore"):
        chances = np.where(known, law.survival(y), np.nan)
        density = logsumexp(np.where(known, law.log_density(y), -np.inf), axis=0)
        count = known.sum(0)
        middle = np.take_along_axis(np.sort(chances, axis=0), count[None] // 2, 0)[0]
        found = np.array([np.nansum(chances, axis=0) / count, density - np.log(count), middle])
    return np.where(np.isnan(y) | (count == 0), np.nan, found)


@dataclass(frozen=True)
class _Trial:
    """All that is the same in every fold."""

    fit: Fit
    blocks: xr.Dataset
    priors: Mapping[str, Any] | None
    sampling: Mapping[str, Any]
    n: int
    sharing: float

    def draws(self, fit: Fit, rng: np.random.Generator) -> Draws:
        fit = fit.with_correction(state_of(self.fit).correction)
        if self.priors is None:
            return fit.normal_draws(self.n, rng)
        options = {"method": "laplace", "progressbar": False, **self.sampling}
        return fit.sample(self.priors, random_seed=rng, chains=1, draws=self.n, **options)

    def training(self, fold: Fold) -> xr.Dataset:
        """Without sites whose records are too short for terms of their own."""
        blocks = self.blocks.isel(block=fold.fitted_blocks, site=fold.fitted_sites)
        records = np.isfinite(blocks["maxima"].values).sum(0)
        if not state_of(self.fit).margin_model.design.per_site or not fold.fitted_sites.all():
            return blocks
        return blocks.isel(site=records >= min(FEW_BLOCKS, 0.6 * records.max()))

    def predicted(self, fold: Fold, seed: int) -> _Predicted | str:
        """A fold's predictions, or why there are none."""
        rng, ungauged = np.random.default_rng(seed), not fold.fitted_sites.all()
        later = self.blocks.isel(block=fold.blocks, site=fold.sites)
        try:
            with quietly():
                fit = refit_margins(self.fit, self.training(fold))
                draws = self.draws(fit, rng)
                known = later.get_index("site").isin(fit.blocks["site"].values) | ungauged
                later = later.isel(site=known)
                scores = np.full((3, later.sizes["block"], len(known)), np.nan)
                drawn = np.zeros((self.n, len(PERIODS)), int)
                for rows, law in laws_of_record(fit, later, draws, self.n, ungauged, rng):
                    scores[:, rows, known] = found = _scores(law, later["maxima"].values[rows])
                    drawn += drawn_counts(law, ~np.isnan(found[0]), self.sharing, rng)
        except (InputError, ConvergenceError) as error:
            return str(error)
        return _Predicted(scores, drawn, repr(fit.threshold))


def _marginal_priors(fit: Fit, priors: Any, by: str) -> Mapping[str, Any] | None:
    """Only the margins are predicted, so priors on the dependence play no part."""
    estimate = state_of(fit)
    if not isinstance(priors, Mapping | None):
        raise InputError(f"priors must map names to priors, as for fit.sample; got {priors!r:.80}.")
    design = estimate.margin_model.design
    untied = [name for name in design.names[: design.per_site] if name not in (priors or {})]
    if by == "site" and untied:
        raise InputError(
            f"Nothing ties {listing(untied)} at a site left out to the others. Give each a prior, "
            f"as in priors={{{untied[0]!r}: msp.Spatial()}}, or use regional formulas."
        )
    if priors is None or estimate.simultaneous or estimate.dependence is None:
        return priors
    return {name: p for name, p in priors.items() if name not in estimate.dependence.kinds}


def validate(
    fit: Fit,
    by: Literal["later", "block", "site"] = "later",
    priors: Mapping[str, Any] | None = None,
    *,
    train: int | None = None,
    step: int = 5,
    folds: int = 10,
    n: int = 1000,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
    **sampling: Any,
) -> xr.Dataset:
    """Fit again without some of the data, predict those, and say how well that went.

    Each refit repeats all that was asked: the formulas, the automatic threshold, the choices of
    `fit_network`, the correction and the tail. A prediction averages over that refit's draws, as
    `predictive_level` does. Only the margins are judged.

    Parameters
    ----------
    fit : Fit
        The fit to judge.
    by : {"later", "block", "site"}
        "later" fits the first `train` years and predicts the next `step`, then moves on by `step`.
        "block" leaves out runs of years in turn, and "site" groups of sites, which needs regional
        formulas or a `Pooled` or `Spatial` prior on each site term.
    priors : dict, optional
        As for `Fit.sample`. Without them, predictions use `normal_draws`.
    train : int, optional
        Years in the first fit: 25, or two thirds of a record of under 30.
    step : int
        Years predicted from each fit, with `by="later"`.
    folds : int
        The number of runs of years, or of groups of sites.
    n : int
        Draws from each refit.
    random_seed : int or numpy.random.Generator, optional
        For the draws. The folds are always the same.
    n_jobs : int, optional
        joblib workers, which do not change the result.
    progressbar : bool
        Whether to show progress.
    **sampling
        For `Fit.sample`, whose `method` is here "laplace" unless you say otherwise.

    Returns
    -------
    Dataset
        Over (block, site), and NaN where nothing was predicted: `probability`, the predictive
        chance of a maximum at least as large as the one seen; `log_score`, its log density; and
        `median_probability`, that chance under the draws' median return levels. Over `period`:
        how often the predictive level was passed (`observed`, `expected`, `ratio`) and the 95%
        band that chance allows (`lower`, `upper`). `attrs` holds the `verdict`, its `p_value`, the
        mean `log_score`, and how many maxima were `predicted` and were called `impossible`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)", xi="1")
    >>> later = msp.validate(fit, by="later", train=40, random_seed=1)
    >>> later.attrs["predicted"], float(later["expected"].sel(period=10))
    (160, 16.0)
    """
    estimate, blocks = estimate_of(fit, margins=True), with_zeros(fit.blocks)
    parts, priors = folds_of(blocks, by, train, step, folds), _marginal_priors(fit, priors, by)
    if sampling and priors is None:
        raise InputError(
            f"validate has no argument {listing(sampling)}. Those of fit.sample need priors= too."
        )
    check_size(whole("n", n, 200), blocks.sizes["site"], advice="Ask for fewer draws.")
    sharing = storm_sharing(estimate.log_frechet(keep_outside=True))
    trial = _Trial(fit, blocks, priors, sampling, n, sharing)
    seeds = np.random.default_rng(random_seed).integers(2**63, size=len(parts))
    tasks = [(trial, fold, seed) for fold, seed in zip(parts, seeds, strict=True)]
    results = run_tasks(_Trial.predicted, tasks, "Validation", n_jobs, progressbar)

    scores, number = (
        np.full((3, *blocks["maxima"].shape), np.nan),
        np.full(blocks["maxima"].shape, -1),
    )
    done = {k: result for k, result in enumerate(results) if isinstance(result, _Predicted)}
    for k, found in done.items():
        rows, columns = np.ix_(parts[k].blocks, parts[k].sites)
        scores[:, rows, columns], number[rows, columns] = found.scores, k
    causes = [result for result in results if isinstance(result, str)]
    predicted = ~np.isnan(scores[0])
    if not predicted.any():
        cause = causes[0] if causes else "The sites that were fitted have no maxima there."
        raise InputError(f"Nothing could be predicted {_WHERE[by]}. {cause}")
    if causes:
        warn(f"{len(causes)} of {len(parts)} refits failed, and predict nothing. {causes[0]}")

    drawn = np.sum([found.drawn for found in done.values()], axis=0)
    table, p_value = counts_against(scores[0], drawn)
    impossible = int(np.isneginf(scores[1]).sum())
    held_out = sum(
        np.isfinite(blocks["maxima"].values[np.ix_(f.blocks, f.sites)]).sum() for f in parts
    )
    words = verdict(table, p_value, impossible, _WHERE[by], of_minima(blocks))
    if lacking := int(held_out - predicted.sum()):
        words += f" {lacking} of {held_out} were not predicted, for want of a fit at their sites."
    names = "probability", "log_score", "median_probability"
    cells_by_name = dict(zip(names, scores, strict=True)) | {
        "fold": np.where(predicted, number, -1),
        "value": sign_of(blocks) * blocks["maxima"].values,
    }
    result = table.assign({name: (("block", "site"), v) for name, v in cells_by_name.items()})
    return result.assign_coords(
        block=blocks["block"].values, site=blocks["site"].values
    ).assign_attrs(
        by=by,
        verdict=words,
        p_value=p_value,
        log_score=float(scores[1][predicted].mean()),
        predicted=int(predicted.sum()),
        impossible=impossible,
        thresholds="; ".join(found.threshold for found in done.values()),
        units=str(blocks.attrs.get("units", "")),
    )
