"""`fit_network`: the recommended analysis in one call."""

from __future__ import annotations

import warnings
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..data.rounding import Resolution
from ..data.tails import of_minima, sign_of
from ..data.thresholds import Threshold
from ..data.zeros import never_negative
from ..errors import InputError, MspWarning, listing, quietly, warn
from ..estimation.cautions import with_site_note
from ..families import BrownResnick, Family, Inverted, MaxMixture
from ..models.inputs import checked_blocks
from ..spatial.metrics import Distance, metric_for
from .choices import respecified
from .fit import Fit, state_of
from .search import search_dependence
from .steps import fit_dependence, fit_margins

_BY_SITE = "(1 | site)"
#: Sites differ greatly in size past this ratio of their median maxima. The gauges of one river
#: pass it. So may rain between mountains and deserts, but those share no growth curve.
GREATLY = 10.0
#: A term is given to each site once its estimates' variance between sites is this many times what
#: their errors explain. Twice would be the break-even, if those errors were not themselves noisy.
UNLIKE = 4.0
#: The same for the σ of temperatures, whose errors are well known: the break-even itself.
UNLIKE_SCALES = 2.0
# Past this many sites, pairs further apart than each site's nearest add time and little else.
_MANY_SITES, _NEIGHBOURS = 100, 20


def _size_ratio(blocks: xr.Dataset) -> float:
    """The largest site's median over the smallest's; 1 for rain, minima or signed values."""
    blocks = checked_blocks(blocks)
    medians = (sign_of(blocks) * blocks["maxima"]).median("block").values
    medians = medians[medians > 0]
    usable = len(medians) and never_negative(blocks) and not of_minima(blocks)
    usable = usable and blocks.attrs.get("variable") != "precipitation"
    return float(medians.max() / medians.min()) if usable else 1.0


def _unlikeness(fit: Fit, name: str) -> float:
    """The variance of a site term between sites, over that which its errors alone would give."""
    estimate = state_of(fit.with_correction())
    at = estimate.positions()[name]
    errors = estimate.natural_influence()[:, at]
    chance = ((errors - errors.mean(1, keepdims=True)) ** 2).sum(0).mean()
    return float(fit.params[name].var()) / chance


def _shared_or_own(
    shared: Fit, options: dict[str, Any], argument: str, name: str, what: str, limit: float
) -> tuple[bool, str]:
    """Whether each site needs its own `argument` of the formulas, and that in words."""
    if shared.blocks.sizes["site"] < 3:
        return False, f"one {what}, as so few sites cannot show a difference"
    own: dict[str, Any] = options | {
        argument: _BY_SITE,
        "threshold": shared.threshold,
        "bad_sites": "drop",
    }
    try:
        fit = fit_margins(shared.blocks, **own)
    except InputError:
        fit = None
    whole = fit and fit.converged and fit.blocks.sizes == shared.blocks.sizes
    if not (fit and whole and np.isfinite(state_of(fit).influence).all()):
        return False, f"one {what} for all sites, as some cannot be fitted with their own"
    ratio = _unlikeness(fit, name)
    found = f"their own estimates vary {np.sqrt(ratio):.1f} times as much as by chance"
    if ratio > limit:
        return True, f"a {what} for each site: {found}"
    return False, f"one {what} for all sites: {found}, and sharing pays up to {limit**0.5:.2g}"


def recommended_margins(
    blocks: xr.Dataset, tail: str | None = None, **given: Any
) -> tuple[Fit, dict[str, str]]:
    """Step 1 with what is not `given` chosen, and those choices by argument. It does not warn."""
    options = {name: value for name, value in given.items() if value is not None}
    choices, doubtful = {}, {}
    if "mu_link" not in options:
        ratio, plain = _size_ratio(blocks), not {"mu", "scaling"} & set(options)
        link = "the index flood" if plain else "a log link for μ"
        words = f"{link}: the sites differ {ratio:.0f}-fold in size"
        if ratio > GREATLY:
            options |= {"scaling": _BY_SITE} if plain else {"mu_link": "log"}
        else:
            words = "a location in the data's own units"
        choices["scaling" if plain else "mu_link"] = words
    if "sigma" not in options and options.get("sigma_link", "log") == "log":
        choices["sigma"], scale = "a scale for each site", "log_sigma_Intercept"
        if "scaling" in choices and "scaling" in options:
            options["sigma"], doubtful["sigma"] = "1", (scale, "ratio σ/μ", UNLIKE)
        elif not never_negative(checked_blocks(blocks)):
            # The σ of rain or flow grows with its μ. That of a temperature need not.
            options["sigma"], doubtful["sigma"] = "1", (scale, "scale", UNLIKE_SCALES)
        elif "scaling" in options:
            del choices["sigma"]
    if "xi" not in options:
        options["xi"], doubtful["xi"] = "1", ("xi_Intercept", "shape", UNLIKE)

    with quietly():
        fit = fit_margins(blocks, **options)
        for argument, term in doubtful.items():
            differ, choices[argument] = _shared_or_own(fit, options, argument, *term)
            if differ:
                options[argument] = _BY_SITE
                fit = fit_margins(blocks, **options)
    if tail is None:
        floored = of_minima(blocks) and never_negative(blocks)
        tail = "gev" if floored else "open"
        choices["tail"] = (
            "the GEV's own tail, since these minima do end, at zero or above"
            if floored
            else "an open tail, so that no value is impossible"
        )
    return Fit(with_site_note(state_of(fit.with_tail(tail)))), choices


def _families(geometries: tuple[str, ...]) -> list[Family]:
    """Dependence that lasts, that fades, and both; and along a river, where that is known."""
    along = [name for name in ("river", "catchment") if name in geometries]
    lasting = [BrownResnick(geometry=name) for name in ("isotropic", *along)]
    return [
        *lasting,
        *map(Inverted, lasting),
        MaxMixture(lasting[-1], Inverted(lasting[-1])),
    ]


def _steady_mixture(fit: Fit) -> Fit | None:
    """It with the jackknife's errors; None if a part is idle, or some block alone holds it up."""
    estimate = state_of(fit)
    if estimate.dependence_model.family.idle(estimate.held):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("error", MspWarning)
        try:
            return fit.with_correction("jackknife")
        except MspWarning:
            return None


def _with_dependence(margins: Fit, **options: Any) -> tuple[Fit, str]:
    blocks = margins.blocks
    placed = any({*pair} <= set(blocks.coords) for pair in (("lon", "lat"), ("x", "y")))
    if blocks.sizes["site"] < 2:
        return margins, "no dependence, with one site"
    if options["distance"] is None and not placed:
        return margins, "no dependence: give the stations' coordinates for joint risk"
    with quietly():
        families = _families(metric_for(blocks, options["distance"]).geometries)
        search = search_dependence(margins, families, **options)
    sound = {n: f for n, f in search.fits.items() if np.isfinite(state_of(f).influence).all()}
    if not sound:
        words = f"no dependence, as no model of it could be fitted. {search.table['note'].iloc[0]}"
        warn(f"This fit has {words}")
        return margins, words
    why = "whose CLIC is lowest"
    best, *others = sound
    corrected = _steady_mixture(sound[best]) if isinstance(sound[best].family, MaxMixture) else None
    if corrected is None and isinstance(sound[best].family, MaxMixture) and others:
        best, *others = others
        why += ", but for a mixture whose parts these records cannot tell apart"
    behind = search.table["clic"] - search.table["clic"][best]
    ranking = "; ".join(f"{name} by {behind[name]:,.0f}" for name in others)
    return corrected or sound[best], f"{best}, {why}" + f". Behind it: {ranking}" * bool(others)


def fit_network(
    blocks: xr.Dataset,
    mu: str | None = None,
    sigma: str | None = None,
    xi: str | float | None = None,
    *,
    threshold: Threshold | float | Literal["auto"] = "auto",
    sigma_link: str = "log",
    mu_link: str | None = None,
    scaling: str | None = None,
    resolution: Resolution = "auto",
    tail: str | None = None,
    family: Family | None = None,
    distance: Distance = None,
    max_distance: float | None = None,
    neighbours: int | None = None,
    bad_sites: str = "raise",
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Fit a network the recommended way, choosing whatever you do not state.

    It chooses the threshold, whether one shape will do, the index flood for rivers of very
    different sizes, the model of dependence and the tail, and takes its errors from the jackknife.
    The printed fit and `fit.choices` say what it chose, and why.

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks` or `blocks_from_maxima`.
    mu, sigma, xi : str, optional
        Formulas, as for `fit_margins`. Under warming, give μ its trend: "gmst + (1 | site)".
    threshold : "auto", float, Quantile, Level, Peaks or Largest
        Which days to fit, as for `fit_margins`.
    sigma_link, mu_link : {"log", "identity"}
        The scales on which the formulas for σ and μ are linear.
    scaling : str, optional
        A formula for a factor on both μ and σ, as for `fit_margins`.
    resolution : "auto" or float
        The step to which the values were rounded.
    tail : {"open", "gev"}, optional
        As for `Fit.with_tail`.
    family : Family, optional
        A model of dependence, in place of the search.
    distance : {None, "km", "degrees"} or matrix
        How to measure distance, as for `fit_dependence`.
    max_distance : float, optional
        Keep only pairs at most this far apart.
    neighbours : int, optional
        Keep only each site's pairs with this many nearest. Past 100 sites the default is 20.
    bad_sites : {"raise", "drop"}
        What to do with a site that cannot be fitted.
    n_jobs : int, optional
        joblib workers for the search.
    progressbar : bool
        Whether to show the search's progress.

    Returns
    -------
    Fit
        Both steps; or the margins alone, with one site or no coordinates.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_network(msp.demo_blocks().isel(site=slice(6)), family=msp.BrownResnick())
    >>> fit.choices["xi"][:23]
    'one shape for all sites'
    """
    formulas = {"mu": mu, "sigma": sigma, "xi": xi, "scaling": scaling}
    links = {"mu_link": mu_link, "sigma_link": sigma_link}
    rules = {"threshold": threshold, "resolution": resolution, "bad_sites": bad_sites}
    margins, choices = recommended_margins(blocks, tail, **formulas, **links, **rules)
    state_of(margins).require_converged(errors=True)
    if margins.blocks.attrs.get("dropped_sites") != blocks.attrs.get("dropped_sites"):
        gone = blocks.get_index("site").difference(margins.blocks.get_index("site"))
        warn(f"Left out {listing(gone)}, which cannot be fitted: see describe_data(fit.blocks).")
    if neighbours is None and max_distance is None and blocks.sizes["site"] > _MANY_SITES:
        neighbours = _NEIGHBOURS
    pairs: dict[str, Any] = {"max_distance": max_distance, "neighbours": neighbours}
    if family is None:
        work = {"n_jobs": n_jobs, "progressbar": progressbar}
        fit, choices["family"] = _with_dependence(margins, distance=distance, **pairs, **work)
    else:
        with quietly():
            fit = fit_dependence(margins, family, distance, **pairs)
    choices["correction"] = "errors from the jackknife over blocks"
    if state_of(fit).correction != "jackknife":
        fit = fit.with_correction("jackknife")
    for note in fit.notes:
        # A parameter at its bound is a model too. The printed fit says so.
        if not note.startswith(tuple(f"{name} came to" for name in state_of(fit).held)):
            warn(note)
    return Fit(respecified(state_of(fit), choices=choices))
