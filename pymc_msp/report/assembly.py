"""From a fit to a report, and `write_report`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from ..compat import Draws
from ..errors import MspWarning
from ..events.fit import EventFit
from ..fits.fit import Fit
from ..fits.search import Search
from ..prediction.margins import Scenario
from ..prediction.points import Points
from ..risk.labels import Levels
from .attribution_section import attribution_section
from .checking import checks_of
from .content import Report, Section, counted
from .destinations import check_destinations
from .events_section import events_section
from .joint_section import joint_section
from .level_section import levels_section
from .methods import methods_of, record_of
from .model_sections import data_section, estimates_section
from .pooling_section import pooling_section
from .stations import stations_section
from .study import Climates, Study
from .wording import needs_action
from .writing import write_page, write_tables

PERIODS = (10, 50, 100)
_VARIABLES = {
    "tmax": "daily maximum temperature",
    "tasmax": "daily maximum temperature",
    "tmin": "daily minimum temperature",
    "tasmin": "daily minimum temperature",
    "gust": "wind gusts",
    "flow": "river flow",
}


def _headings(study: Study) -> tuple[str, str]:
    blocks, attrs = study.record, study.record.attrs
    years, variable = blocks["block"].values, attrs.get("variable") or ""
    variable = _VARIABLES.get(variable.lower(), variable)
    what = "day" if "daily" in blocks else "value"
    if attrs.get("duration", "1 day") != "1 day":
        what = f"{'mean' if attrs['aggregate'] == 'mean' else 'total'} over {attrs['duration']}"
    extreme = f"{'Lowest' if study.minima else 'Highest'} {what}"
    season = (attrs.get("season") or "year").replace("Jan-Dec", "year")
    parts = [
        f"{extreme} of each {season.replace('-', '–')}",
        f"{years[0]}–{years[-1]}",
        counted(blocks.sizes["site"], "site"),
        study.units and f"values in {study.units}",
    ]
    return f"Extremes of {variable}" if variable else "An analysis of extremes", " · ".join(
        filter(None, parts)
    )


def _sections(study: Study, checks: bool, truth: xr.Dataset | None, workers: int) -> list[Section]:
    sections = [attribution_section(study, study.climates)] if study.climates else []
    of_levels, of_joint = checks_of(study, checks, workers)
    if study.estimate.margins:
        sections.append(levels_section(study, of_levels))
    if study.priors:
        sections.append(pooling_section(study))
    if study.events:
        sections.append(events_section(study, study.events, study.catchment, checks))
    if study.estimate.dependence:
        sections.append(joint_section(study, of_joint))
    if study.estimate.margins:
        sections.append(stations_section(study, of_levels))
    return [*sections, estimates_section(study, truth), data_section(study)]


def assemble(
    study: Study,
    title: str | None,
    checks: bool,
    origin: dict[str, list[str]],
    earlier_warnings: Sequence[str] = (),
    truth: xr.Dataset | None = None,
    reword: Callable[[str], str] = str,
    workers: int = 1,
) -> Report:
    """Every section. Warnings raised on the way go on the page, and to the caller as well.

    `origin` is the command or the call that asked for the report. The command passes `reword`, to
    spell the library's keywords as its flags.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MspWarning)
        sections = _sections(study, checks, truth, workers)
    for w in {str(w.message): w for w in caught}.values():
        warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
    own = [str(w.message) for w in caught if issubclass(w.category, MspWarning)]
    notes = list(
        dict.fromkeys(
            map(reword, filter(needs_action, [*study.fit.notes, *earlier_warnings, *own]))
        )
    )
    if checks:
        # That warning is about the fit's own estimates. The page checks the levels that it shows.
        notes = [note for note in notes if not note.startswith("Some sites disagree with the fit")]
    default, subtitle = _headings(study)
    simulated = "simulated" in study.fit.blocks.attrs.get("variable", "")
    ending = *methods_of(study), record_of(origin)
    report = Report(title or default, subtitle, simulated, sections, notes, study.names, *ending)
    for part in report.every_section():
        part.findings[:] = [
            f if f.kind == "result" else replace(f, text=reword(f.text), advice=reword(f.advice))
            for f in part.findings
        ]
    return report


def _call(arguments: dict[str, Any]) -> str:
    """The call, with a name in place of each argument that is too large to spell out."""
    plain = str, int, float, list, tuple, dict
    given = (
        f"{name}={value!r}" if isinstance(value, plain) else f"{name}={name}"
        for name, value in arguments.items()
        if value is not None
    )
    return f"pymc_msp.write_report(fit, path, {', '.join(given)})"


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
    events: EventFit | None = None,
    catchment: Sequence[str] | None = None,
    search: Search | None = None,
    later: xr.Dataset | bool | None = None,
    checks: bool = True,
    tables: str | PathLike[str] | None = None,
    random_seed: Any = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> Path:
    """Write one HTML page with return levels, joint risk, maps, checks and each station's record.

    The page needs no network and runs no script. Each table can be saved from it as CSV.

    Parameters
    ----------
    fit : Fit
        The fit to report.
    path : path
        The file to write. Its folder is made if need be.
    title : str, optional
        The page's heading. By default it names the variable.
    periods : list of float
        Return periods, in years. The one nearest 50 leads the page.
    at : dict, optional
        A value or a list of values for covariates; the middle one leads the page. By default a
        trend leads with its latest value, and any other covariate with its mean.
    joint : list of lists of str, optional
        Groups of sites whose joint return levels are wanted. The default is the closest pair.
    draws : optional
        For the intervals; by default 2,000 from `fit.normal_draws`. With posterior draws, the
        levels shown and checked are their medians. `Pooled` or `Spatial` priors add a map between
        the stations.
    points : Dataset or DataFrame, optional
        The places of that map, with the station columns that the priors use. The default is a
        grid around the stations, which has coordinates only.
    factual, counterfactual, event : optional
        As for `attribution`, which then leads the page. The default event is the leading period's.
    events : EventFit, optional
        From `fit_events(fit)`, for a section on risk in one storm.
    catchment : list of str, optional
        The sites whose mean that section is about; all by default.
    search : Search, optional
        The result of `search_dependence` that chose the fit. The page then shows its ranking.
    later : bool or Dataset, optional
        Whether to check the levels on later years, or the result of `validate`, which posterior
        draws need. By default it follows `checks`.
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
    asked: dict[str, Any] = {"periods": periods, "at": at, "joint": joint, "draws": draws}
    asked |= {"points": points, "search": search, "random_seed": random_seed}
    asked |= {"events": events, "catchment": catchment, "later": checks if later is None else later}
    climates = {"factual": factual, "counterfactual": counterfactual, "event": event}
    work: dict[str, Any] = {"n_jobs": n_jobs, "progressbar": progressbar}
    study = Study.of(fit, **asked, **work, climates=Climates.of(factual, counterfactual, event))
    report = assemble(study, title, checks, {"Call": [_call(asked | climates)]})
    write_page(report, page)
    if folder:
        write_tables(report, folder)
    return page
