"""The command's work: fit, print, save and report."""

from argparse import Namespace
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..compat import Draws
from ..data.thresholds import Largest, Level, Quantile, Threshold
from ..errors import InputError, listing
from ..families import FAMILIES, Family
from ..fits.fit import Fit, state_of
from ..fits.steps import fit_dependence, fit_margins, fit_pairwise
from ..report.assembly import PERIODS, assemble
from ..report.model_sections import coverage_words, with_truth
from ..report.study import Study
from ..report.writing import write_page, write_tables
from .console import Console
from .inputs import Job, by_name, given

_MOST_ROWS_PRINTED, _CHAINS = 1000, 4


def _family(options: Namespace) -> Family:
    name = options.family or "geometric-gaussian"
    kind, fixed = FAMILIES[name.title().replace("-", "")], by_name(options.fix, "--fix")
    known = [field.name for field in fields(kind) if field.name not in ("geometry", "correlation")]
    if unknown := [parameter for parameter in fixed if parameter not in known]:
        raise InputError(f"--fix names {listing(unknown)}, but {name} has {listing(known)}.")
    # The paper's value: this variance is hard to tell apart from the range.
    settings: dict[str, Any] = {"variance": 9} if name == "geometric-gaussian" else {}
    settings |= {parameter: None if v == "free" else v for parameter, v in fixed.items()}
    return kind(**settings, **given(options, "correlation geometry"))


def _thresholded(job: Job, options: Namespace, console: Console) -> tuple[xr.Dataset, Threshold]:
    if options.maxima or options.largest:
        return job.blocks, Largest(options.largest or 1)
    q, shown = options.threshold or 0.98, not options.quiet
    if q == "auto":
        console.step("Comparing thresholds")
        formulas: Any = {name: text for name, text in job.formulas.items() if name != "xi"}
        suggestion = checks.suggest_threshold(job.blocks, **formulas, progressbar=shown)
        print(suggestion, end="\n\n")
        q = suggestion.threshold.q
    rule: Threshold = Quantile(q, options.threshold_per or "site")
    if options.level is not None:
        rule = Level(options.level)
    elif formula := options.threshold_formula:
        rule = checks.regression_threshold(job.blocks, formula, q, progressbar=shown)
    if options.decluster:
        return checks.decluster(job.blocks, rule, run=options.decluster)
    return job.blocks, rule


def _fit(job: Job, options: Namespace, console: Console) -> Fit:
    family, pairs = _family(options), given(options, "distance max_distance neighbours")
    margins: Any = job.formulas | {"bad_sites": options.bad_sites}
    if options.method == "pairwise":
        console.step("Fitting margins and dependence together")
        return fit_pairwise(job.blocks, family, **margins, **pairs)
    blocks, threshold = _thresholded(job, options, console)
    console.step("Fitting the margins (a first run also compiles)")
    fit = fit_margins(blocks, threshold=threshold, **margins)
    if options.method == "margins":
        return fit
    console.step("Fitting the dependence")
    return fit_dependence(fit, family, **pairs)


def _print_summary(fit: Fit, truth: xr.Dataset | None) -> None:
    summary = fit.summary() if truth is None else with_truth(fit.summary(), truth)
    if truth is not None:
        print("SIMULATED DATA: these stations do not exist, and the truth is known.\n")
    print(fit, end="\n\n")
    if len(summary) > _MOST_ROWS_PRINTED:
        print(f"The {len(summary):,} estimates are too many to print: --tables writes them.")
        return
    print("Every estimate, with its 95% interval:")
    print(summary.rename_axis(None).to_string(float_format="{:.4g}".format))
    if truth is not None:
        print(f"\nSIMULATED DATA: {coverage_words(summary)}")


def _draws(fit: Fit, options: Namespace, rng: np.random.Generator) -> Draws:
    shown = not options.quiet
    if options.intervals == "bootstrap":
        return fit.bootstrap(options.draws or 1000, rng, n_jobs=options.jobs, progressbar=shown)
    count = options.draws or 2000
    if options.intervals == "posterior":
        size: dict[str, Any] = {"draws": -(-count // _CHAINS), "chains": _CHAINS}
        return fit.sample(random_seed=rng, progressbar=shown, cores=options.jobs or 1, **size)
    return fit.normal_draws(count, rng)


def run(job: Job, options: Namespace, console: Console) -> None:
    with console.holding():
        fit = _fit(job, options, console)
        state_of(fit).require_converged()
    if options.correction:
        fit = fit.with_correction(options.correction)
    if options.save:
        options.save.parent.mkdir(parents=True, exist_ok=True)
        fit.save(options.save)
        console.done(f"Saved the fit to {options.save}")
    _print_summary(fit, job.truth)
    if not (options.report or options.tables):
        return
    console.step("Working out return levels" + ("" if options.no_checks else " and checks"))
    rng = np.random.default_rng([options.seed, 1])
    study = Study.of(
        fit,
        _draws(fit, options, rng),
        periods=options.periods or PERIODS,
        at=by_name(options.at, "--at"),
        joint=options.joint,
        random_seed=rng,
        n_jobs=options.jobs,
        progressbar=not options.quiet,
    )
    report = assemble(study, options.title, not options.no_checks, console.warnings, job.truth)
    print("\nFindings:")
    for finding in (finding for section in report.sections for finding in section.findings):
        print(f"  [{finding.kind}] {finding.text}")
    if options.tables:
        write_tables(report, options.tables)
        console.done(f"Wrote {len(report.tables)} tables to {options.tables}")
    if options.report:
        console.step("Drawing the report")
        write_page(report, options.report)
        console.done(f"Wrote the report to {options.report}")
