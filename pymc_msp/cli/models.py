"""From the command's flags to a fit and its draws."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .. import checks
from ..checks.validation import validate
from ..compat import Draws
from ..data.thresholds import Largest, Level, Quantile, Threshold
from ..data.zeros import ZERO_CHANCE
from ..errors import InputError, listing
from ..families import FAMILIES, Family, Inverted, MaxMixture
from ..fits.fit import Fit
from ..fits.recipe import fit_network
from ..fits.search import Search, search_dependence
from ..fits.steps import fit_dependence, fit_margins, fit_pairwise
from ..priors.hierarchical import Pooled, Spatial
from .console import Console
from .inputs import Job, by_name, given

_CHAINS = 4


def _family(options: Namespace) -> Family:
    name = options.family or "geometric-gaussian"
    # The paper's value: this variance is hard to tell apart from the range.
    settings: dict[str, Any] = {"variance": 9} if name == "geometric-gaussian" else {}
    settings |= given(options, "correlation geometry")
    family = FAMILIES[name.title().replace("-", "")](**settings)
    if options.fading:
        inverted = Inverted(family)
        family = inverted if options.fading == "inverted" else MaxMixture(family, inverted)
    fixed, known = by_name(options.fix, "--fix"), list(family.kinds())
    if unknown := [parameter for parameter in fixed if parameter not in known]:
        raise InputError(f"--fix names {listing(unknown)}, but {name} has {listing(known)}.")
    return family.with_settings({n: None if v == "free" else v for n, v in fixed.items()})


def _stable_quantile(job: Job, options: Namespace, console: Console) -> float:
    console.step("Comparing thresholds")
    formulas: Any = {n: v for n, v in job.formulas.items() if n in ("mu", "sigma", "sigma_link")}
    suggestion = checks.suggest_threshold(job.blocks, **formulas, progressbar=not options.quiet)
    print(suggestion, end="\n\n")
    return suggestion.threshold.q


def _thresholded(
    job: Job, options: Namespace, console: Console
) -> tuple[xr.Dataset, Threshold | str | None]:
    if options.maxima or options.largest:
        return job.blocks, Largest(options.largest or 1)
    q = options.threshold
    if q in (None, "auto") and not given(
        options, "level threshold_per threshold_formula decluster"
    ):
        return job.blocks, q
    if isinstance(q, str):
        # The other flags have set the kind of rule, which leaves "auto" only the quantile.
        q = _stable_quantile(job, options, console)
    rule: Threshold = Quantile(q or 0.98, options.threshold_per or "site")
    if options.level is not None:
        rule = Level(options.level)
    elif formula := options.threshold_formula:
        shown = not options.quiet
        rule = checks.regression_threshold(job.blocks, formula, q or 0.98, progressbar=shown)
    if options.decluster:
        return checks.decluster(job.blocks, rule, run=options.decluster)
    return job.blocks, rule


def _searched(margins: Fit, options: Namespace, pairs: dict[str, Any]) -> Search:
    search = search_dependence(
        margins,
        "all",
        options.correlation and [options.correlation],
        [options.geometry or "isotropic"]
        if options.geometry or options.distance != "river"
        else None,
        n_jobs=options.jobs,
        progressbar=not options.quiet,
        **pairs,
    )
    print(f"Dependence models, best first:\n{search}\n")
    return search


def fitted(job: Job, options: Namespace, console: Console) -> tuple[Fit, Search | None]:
    """The fit, and the search that chose its dependence."""
    family = None if options.family == "search" else _family(options)
    pairs: Any = given(options, "max_distance neighbours") | {"distance": job.distance}
    margins: Any = job.formulas | {"bad_sites": options.bad_sites}
    if family and options.method == "pairwise":
        console.step("Fitting margins and dependence together")
        return fit_pairwise(job.blocks, family, **margins, **pairs), None
    blocks, margins["threshold"] = _thresholded(job, options, console)
    if options.recommended:
        console.step("Choosing and fitting the model (a first run also compiles)")
        stated = family if given(options, "family fading correlation geometry fix") else None
        margins |= {"threshold": margins["threshold"] or "auto", "tail": options.tail_end}
        work: Any = {"n_jobs": options.jobs, "progressbar": not options.quiet}
        return fit_network(blocks, **margins, family=stated, **pairs, **work), None
    console.step("Fitting the margins (a first run also compiles)")
    fit = fit_margins(blocks, **margins)
    if options.method == "margins":
        return fit, None
    console.step("Fitting the dependence")
    if family:
        return fit_dependence(fit, family, **pairs), None
    search = _searched(fit, options, pairs)
    return search.best, search


def _priors(job: Job, fit: Fit, options: Namespace) -> dict[str, Pooled]:
    """A prior that names its term overrides one for all site terms."""
    matrix = None if isinstance(job.distance, str) else job.distance
    kinds: Any = {"pooled": Pooled, "spatial": partial(Spatial, distance=matrix)}
    asked = [(term or "every term", kinds[kind](mean)) for term, kind, mean in options.pool or ()]
    priors = by_name(asked, "--pool")
    common = priors.pop("every term", None)
    by_site = [str(name) for name, values in fit.params.items() if "site" in values.dims]
    by_site = [name for name in by_site if name != ZERO_CHANCE]
    if asked and not by_site:
        raise InputError("--pool needs a site term, such as --mu '(1 | site)'. This fit has none.")
    if unknown := [name for name in priors if name not in by_site]:
        raise InputError(
            f"--pool names {listing(unknown)}, but the site terms are {listing(by_site)}."
        )
    return (dict.fromkeys(by_site, common) if common else {}) | priors


def _level_priors(fit: Fit, options: Namespace) -> dict[float, dict[str, Any]]:
    """A prior that names its site overrides one for all sites."""
    asked = [(f"{site or 'every site'}:{t:g}", None) for site, t, *_ in options.level_prior or ()]
    by_name(asked, "--level-prior")
    found: dict[float, dict[str, Any]] = {}
    for site, period, mean, sd in sorted(options.level_prior or (), key=lambda p: bool(p[0])):
        sites = [site] if site else fit.blocks["site"].values
        found.setdefault(period, {}).update({name: pm.Normal.dist(mean, sd) for name in sites})
    return found


def later_years(
    job: Job, fit: Fit, options: Namespace, rng: np.random.Generator
) -> xr.Dataset | bool:
    """Whether the report is to check later years; or, as that needs the priors, the check."""
    wanted = not options.no_checks if options.later is None else options.later
    if not (wanted and (options.pool or options.level_prior or options.intervals == "posterior")):
        return wanted
    if not (options.later or options.recommended):
        return False
    work: Any = {"n_jobs": options.jobs, "progressbar": not options.quiet, "random_seed": rng}
    work |= {"level_priors": _level_priors(fit, options)} if options.level_prior else {}
    return validate(fit, "later", _priors(job, fit, options), **work)


def draws_of(job: Job, fit: Fit, options: Namespace, rng: np.random.Generator) -> Draws:
    shown = not options.quiet
    if options.intervals == "bootstrap":
        return fit.bootstrap(options.draws or 1000, rng, n_jobs=options.jobs, progressbar=shown)
    count = options.draws or 2000
    if options.intervals != "posterior" and not (options.pool or options.level_prior):
        return fit.normal_draws(count, rng)
    method = options.sampler or "nuts"
    size: dict[str, Any] = {"draws": -(-count // _CHAINS), "chains": _CHAINS}
    size |= {"cores": options.jobs or 1} if method == "nuts" else {}
    priors = _priors(job, fit, options)
    size |= {"level_priors": _level_priors(fit, options)} if options.level_prior else {}
    return fit.sample(priors, random_seed=rng, method=method, progressbar=shown, **size)
