"""From a fit to a report, and `write_report`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from ..compat import Draws
from ..data.thresholds import Largest
from ..errors import ConvergenceError, InputError, MspWarning
from ..fits.fit import Fit
from ..prediction.margins import Scenario
from ..prediction.points import Points
from ..risk.labels import Levels
from . import dependence_checks, margin_checks, model_sections, risk_sections
from .attribution_section import attribution_section
from .content import JOINT_AGREES, MARGINS_AGREE, Finding, Report, Section, counted
from .destinations import check_destinations
from .pooling_section import pooling_section
from .study import Climates, Study
from .writing import write_page, write_tables

PERIODS = (10, 50, 100)
Check = Callable[[Study], Section]


def _checks(study: Study) -> list[Section]:
    """Those that apply to this kind of fit."""
    estimate = study.estimate
    margins: dict[str, Check] = {}
    joint: dict[str, Check] = {}
    if estimate.margins:
        margins["exceedance counts"] = margin_checks.counts_section
        margins["each site's distribution"] = margin_checks.ks_section
        if margin_checks.chose_its_threshold(study):
            margins["the threshold"] = margin_checks.choice_section
        elif not estimate.simultaneous and estimate.threshold != Largest(1):
            margins["clustering"] = margin_checks.clusters_section
            margins["the threshold"] = margin_checks.threshold_section
    if estimate.dependence:
        joint["joint exceedances"] = dependence_checks.joint_section
        joint["pairs of sites"] = dependence_checks.pairs_section
        joint["groups of sites"] = dependence_checks.groups_section
        if "daily" in estimate.blocks and "ranked" not in estimate.blocks.attrs:
            joint["the timing of maxima"] = dependence_checks.timing_section
    return [
        replace(_attempted(name, check, study), topic=topic)
        for topic, checks in ((MARGINS_AGREE, margins), (JOINT_AGREES, joint))
        for name, check in checks.items()
    ]


def _attempted(name: str, section: Check, study: Study) -> Section:
    """A check that the data cannot bear says so, and does not cost the rest of the page."""
    try:
        return section(study)
    except (InputError, ConvergenceError) as error:
        text = f"The check of {name} could not be made. {error}"
        return Section(f"The check of {name}", [text], [Finding("caution", text)])


def _headings(study: Study) -> tuple[str, str]:
    blocks, attrs = study.fit.blocks, study.fit.blocks.attrs
    years, variable = blocks["block"].values, attrs.get("variable") or "the data"
    what = "day" if "daily" in blocks else "value"
    if attrs.get("duration", "1 day") != "1 day":
        what = f"{'mean' if attrs['aggregate'] == 'mean' else 'total'} over {attrs['duration']}"
    extreme = f"{'Lowest' if study.minima else 'Highest'} {what}"
    parts = [
        f"{extreme} of each {attrs.get('season') or 'block'}",
        f"{years[0]}–{years[-1]}",
        counted(blocks.sizes["site"], "site"),
        study.units and f"values in {study.units}",
    ]
    return f"Extremes of {variable}", " · ".join(filter(None, parts))


def assemble(
    study: Study,
    title: str | None,
    checks: bool,
    earlier_warnings: Sequence[str] = (),
    truth: xr.Dataset | None = None,
    reword: Callable[[str], str] = str,
) -> Report:
    """Every section. Warnings raised on the way go on the page, and to the caller as well.

    The command passes `reword`, to spell the library's keywords as its flags.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MspWarning)
        sections = [risk_sections.levels_section(study)] if study.estimate.margins else []
        if study.estimate.dependence:
            sections.append(risk_sections.joint_section(study))
        if study.climates:
            sections.append(attribution_section(study, study.climates))
        if study.priors:
            sections.append(pooling_section(study))
        sections.append(model_sections.estimates_section(study, truth))
        if checks:
            sections += _checks(study)
        else:
            text = "The checks were switched off: nothing here shows that the model fits."
            sections.append(Section("Checks", [text], [Finding("caution", text)]))
        sections.append(model_sections.data_section(study))
    for w in {str(w.message): w for w in caught}.values():
        warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
    own = [str(w.message) for w in caught if issubclass(w.category, MspWarning)]
    notes = list(dict.fromkeys(map(reword, [*study.fit.notes, *earlier_warnings, *own])))
    for part in sections:
        part.findings[:] = [
            replace(f, text=reword(f.text), advice=reword(f.advice)) if f.kind == "caution" else f
            for f in part.findings
        ]
    default, subtitle = _headings(study)
    simulated = "simulated" in study.fit.blocks.attrs.get("variable", "")
    return Report(title or default, subtitle, simulated, sections, notes)


def write_report(
    fit: Fit,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    periods: Sequence[float] = PERIODS,
    at: Mapping[str, Any] | None = None,
    joint: Sequence[Sequence[str]] | None = None,
    draws: Draws | None = None,
    points: Points | None = None,
    factual: Scenario | None = None,
    counterfactual: Scenario | None = None,
    event: Levels | None = None,
    checks: bool = True,
    tables: str | PathLike[str] | None = None,
    random_seed: Any = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> Path:
    """Write one HTML page with return levels, joint risk, estimates, maps, checks and warnings.

    The page needs no network and runs no script. Each table can be saved from it as CSV.

    Parameters
    ----------
    fit : Fit
    path : path
        Its folder is made if need be.
    title : str, optional
    periods : list of float
        Return periods, in years. The one nearest 50 leads the page.
    at : dict, optional
        A value or a list of values for covariates; the middle one leads the page. By default the
        first covariate takes its 10th percentile, mean and 90th percentile, and others their mean.
    joint : list of lists of str, optional
        Groups of sites whose joint return levels are wanted. The default is the closest pair.
    draws : optional
        For the intervals of return levels. The default is 2,000 from `fit.normal_draws`.
        Draws with `Pooled` or `Spatial` priors add a section on those, with a map.
    points : Dataset or DataFrame, optional
        The places of that map, with the station columns that the priors use. The default is a
        grid over the stations, which has coordinates only.
    factual, counterfactual, event : optional
        As for `attribution`, which then gets a section. The default event is the leading period's.
    checks : bool
        The checks take most of the time. Without them the page says that none was made.
    tables : path, optional
        A folder in which to write every table as CSV too.
    random_seed, n_jobs, progressbar
        As for `Fit.bootstrap`.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> import tempfile, pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> msp.write_report(fit, tempfile.mkdtemp() + "/report.html", checks=False).name
    'report.html'
    """
    page, folder = Path(path).expanduser(), None if tables is None else Path(tables).expanduser()
    check_destinations([page], folder)
    climates, work = Climates.of(factual, counterfactual, event), (random_seed, n_jobs, progressbar)
    study = Study.of(fit, draws, periods, at, joint, *work, climates, points)
    report = assemble(study, title, checks)
    write_page(report, page)
    if folder:
        write_tables(report, folder)
    return page
