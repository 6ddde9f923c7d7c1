"""From a fit to a report, and `write_report`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from ..compat import Draws
from ..data.thresholds import Largest
from ..errors import ConvergenceError, InputError, MspWarning
from ..fits.fit import Fit
from . import check_sections, model_sections, risk_sections
from .content import Finding, Report, Section, counted
from .destinations import check_destinations
from .study import Study
from .writing import write_page, write_tables

PERIODS = (10, 50, 100)


def _checks(study: Study) -> dict[str, Callable[[Study], Section]]:
    """Those that apply to this kind of fit."""
    estimate = study.estimate
    found: dict[str, Callable[[Study], Section]] = {}
    if estimate.margins:
        found["exceedance counts"] = check_sections.counts_section
        found["each site's distribution"] = check_sections.ks_section
    if estimate.margins and estimate.threshold != Largest(1):
        found["clustering"] = check_sections.clusters_section
        found["the threshold"] = check_sections.threshold_section
    if estimate.dependence:
        found["pairs of sites"] = check_sections.pairs_section
        found["groups of sites"] = check_sections.groups_section
    return found


def _attempted(name: str, section: Callable[[Study], Section], study: Study) -> Section:
    """A check that the data cannot bear says so, and does not cost the rest of the page."""
    try:
        return section(study)
    except (InputError, ConvergenceError) as error:
        text = f"The check of {name} could not be made. {error}"
        return Section(f"The check of {name}", [text], [Finding("caution", text)])


def _headings(study: Study) -> tuple[str, str]:
    blocks, attrs = study.fit.blocks, study.fit.blocks.attrs
    years, variable = blocks["block"].values, attrs.get("variable") or "the data"
    extreme = ("Lowest" if study.minima else "Highest") + (
        " day" if "daily" in blocks else " value"
    )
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
) -> Report:
    """Every section. Warnings raised on the way go on the page, and to the caller as well."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MspWarning)
        sections = [risk_sections.levels_section(study)] if study.estimate.margins else []
        if study.estimate.dependence:
            sections.append(risk_sections.joint_section(study))
        sections.append(model_sections.estimates_section(study, truth))
        if checks:
            sections += [_attempted(name, check, study) for name, check in _checks(study).items()]
        else:
            text = "The checks were switched off: nothing here shows that the model fits."
            sections.append(Section("Checks", [text], [Finding("caution", text)]))
        sections.append(model_sections.data_section(study))
    for w in {str(w.message): w for w in caught}.values():
        warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
    own = [str(w.message) for w in caught if issubclass(w.category, MspWarning)]
    notes = list(dict.fromkeys([*study.fit.notes, *earlier_warnings, *own]))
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
    study = Study.of(fit, draws, periods, at, joint, random_seed, n_jobs, progressbar)
    report = assemble(study, title, checks)
    write_page(report, page)
    if folder:
        write_tables(report, folder)
    return page
