"""The command's work: fit, print, save and report."""

from argparse import Namespace

import numpy as np
import xarray as xr

from ..events.fit import fit_events
from ..fits.fit import Fit, state_of
from ..report.assembly import PERIODS, assemble
from ..report.methods import fingerprints
from ..report.model_sections import coverage_words, with_truth
from ..report.sharing import spare_cores
from ..report.study import Climates, Study
from ..report.writing import write_page, write_tables
from .console import Console
from .inputs import Job, by_name
from .models import draws_of, fitted, later_years
from .spelling import in_flags

_MOST_ROWS_PRINTED = 1000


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


def run(job: Job, options: Namespace, console: Console) -> None:
    with console.holding():
        fit, search = fitted(job, options, console)
        state_of(fit).require_converged()
    if options.correction:
        fit = fit.with_correction(options.correction)
    if options.tail_end:
        fit = fit.with_tail(options.tail_end)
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
        draws=draws_of(job, fit, options, rng),
        periods=options.periods or PERIODS,
        at=by_name(options.at, "--at"),
        joint=options.joint,
        random_seed=rng,
        n_jobs=options.jobs,
        progressbar=not options.quiet,
        climates=Climates.of(
            by_name(options.factual, "--factual") or None,
            by_name(options.counterfactual, "--counterfactual") or None,
            options.event,
        ),
        points=job.grid,
        search=search,
        events=fit_events(fit, options.window or 1, random_seed=rng) if options.events else None,
        catchment=options.catchment,
        later=later_years(job, fit, options, rng),
    )
    checks = not options.no_checks
    origin = {"Command": [options.typed], "Input files (SHA-256)": fingerprints(job.files)}
    workers = 1 if options.jobs else spare_cores()
    report = assemble(
        study, options.title, checks, origin, console.warnings, job.truth, in_flags, workers
    )
    print("\nFindings:")
    for finding in (finding for section in report.every_section() for finding in section.findings):
        print(f"  [{finding.kind}] {finding.text}")
        if finding.advice:
            print(f"    What to do: {finding.advice}")
    if options.tables:
        write_tables(report, options.tables)
        console.done(f"Wrote {len(report.tables)} tables to {options.tables}")
    if options.report:
        console.step("Drawing the report")
        write_page(report, options.report, workers)
        console.done(f"Wrote the report to {options.report}")
