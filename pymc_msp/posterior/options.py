"""The keywords of `sample`: each takes effect in both steps, or is refused."""

import copy
import inspect
from collections.abc import Mapping
from difflib import get_close_matches
from importlib.util import find_spec
from typing import Any, TypeAlias

import joblib
import pymc as pm

from ..compat import PYMC6
from ..errors import InputError, listing
from ..guards import whole
from ..progress import watched

Options: TypeAlias = dict[str, Any]

_RESERVED = {"model", "step", "var_names", "return_inferencedata", "trace", "start"}
#: Each sampler but PyMC's own, and how to install it.
_OTHER_SAMPLERS = {"nutpie": "nutpie", "numpyro": "'pymc-msp[jax]'"}
_NOT_FOR_NUTPIE = {"init", "n_init", "jitter_max_retries", "callback", "mp_ctx"}
_NOT_FOR_NUTPIE_BEFORE_PYMC6 = {"compile_kwargs", "idata_kwargs", "discard_tuned_samples"}
_OF_THE_STEP = ("target_accept", "max_treedepth")
_OF_NUTS = {
    name for kind in pm.NUTS.__mro__[:2] for name in inspect.signature(kind.__init__).parameters
}
_OF_SAMPLE = {"nuts", *_OF_NUTS, *inspect.signature(pm.sample).parameters}
_FOR_LAPLACE = ("draws", "chains", "progressbar")


def _refuse(keywords: set[str], reason: str) -> None:
    if keywords:
        raise InputError(reason.format(listing(sorted(keywords))))


def _step_settings(options: Options) -> Options:
    """Takes the settings of NUTS itself out of the three places where PyMC accepts them."""
    sources = [options.pop(key, None) or {} for key in ("nuts", "nuts_sampler_kwargs")]
    sources.append({key: options.pop(key) for key in _OF_THE_STEP if key in options})
    settings: Options = {}
    for source in sources:
        if not isinstance(source, Mapping):
            raise InputError(f"nuts and nuts_sampler_kwargs are dicts; got {source!r}.")
        _refuse(set(source) & set(settings), "{} is given twice. Give it once.")
        settings |= source
    return settings


def _refuse_unknown(keywords: set[str], known: set[str]) -> None:
    """PyMC hands down whatever it does not know, and in the end ignores it."""
    for keyword in sorted(keywords - known):
        near = "".join(f" Did you mean {name}?" for name in get_close_matches(keyword, known, 1))
        raise InputError(f"Neither sample nor pm.sample takes {keyword}.{near}")


def _for_numpyro(settings: Options) -> Options:
    """Without its jitter, since the starting points are scattered already."""
    depth = {"max_tree_depth": settings.pop("max_treedepth")} if "max_treedepth" in settings else {}
    if PYMC6:
        return {"nuts": {"jitter": False} | settings | depth}
    accept = {"target_accept": settings.pop("target_accept")}
    return accept | {"nuts_sampler_kwargs": {"jitter": False, "nuts_kwargs": depth} | settings}


def nuts_options(given: Options, sites: int) -> Options:
    """What `pm.sample` gets, but for the model, the seed and the starting points."""
    _refuse(
        _RESERVED & set(given),
        "sample sets {} itself. For full control, call pm.sample on fit.posterior_model(...).",
    )
    _refuse_unknown(set(given), _OF_SAMPLE)
    options: Options = {"draws": 1000, "tune": 250, "chains": 4, "nuts_sampler": "pymc"}
    options |= {"compute_convergence_checks": False, "progressbar": watched()}
    options |= {key: value for key, value in given.items() if value is not None}
    whole("draws", options["draws"])
    options.setdefault("cores", min(whole("chains", options["chains"]), joblib.cpu_count()))
    if "idata_kwargs" in options:
        # These two groups are always made.
        kept = dict(options["idata_kwargs"]).items()
        options["idata_kwargs"] = {
            k: v for k, v in kept if k not in ("log_likelihood", "log_prior")
        }
    # In so few dimensions as one site has, 0.9 allows steps that leap out of the support.
    settings = {"target_accept": 0.9 if sites > 1 else 0.99} | _step_settings(options)
    sampler = options["nuts_sampler"]
    starts = options.get("initvals", {})
    if not isinstance(starts, Mapping) and len(starts) != options["chains"]:
        raise InputError("initvals is one dict, or a list with one for each chain.")
    if sampler == "pymc":
        _refuse_unknown(set(settings), _OF_NUTS)
        return {"init": "adapt_diag"} | options | {"nuts": settings}
    if sampler not in _OTHER_SAMPLERS:
        raise InputError(f"nuts_sampler is 'pymc', 'nutpie' or 'numpyro'; got {sampler!r}.")
    if find_spec(sampler) is None:
        raise InputError(f"This needs {sampler}: pip install {_OTHER_SAMPLERS[sampler]}.")
    unheard = _NOT_FOR_NUTPIE
    if sampler == "numpyro" or not PYMC6:
        unheard = unheard | _NOT_FOR_NUTPIE_BEFORE_PYMC6
    _refuse(unheard & set(options), f"{sampler} takes no {{}}. Use nuts_sampler='pymc'.")
    if sampler == "numpyro":
        return options | _for_numpyro(settings)
    if not isinstance(starts, Mapping):
        raise InputError("nutpie takes one dict of initvals for all chains.")
    if PYMC6:
        return options | {"nuts": settings}
    if "max_treedepth" in settings:
        settings["maxdepth"] = settings.pop("max_treedepth")
    accept = {"target_accept": settings.pop("target_accept")}
    return options | accept | {"nuts_sampler_kwargs": {"cores": options["cores"]} | settings}


def laplace_options(given: Options, sites: int) -> Options:
    _refuse(
        set(given) - set(_FOR_LAPLACE),
        f"method='laplace' runs no chain, so it takes no {{}}; only {listing(_FOR_LAPLACE)}.",
    )
    return nuts_options({"draws": 500} | given, sites)


def fresh(options: Options) -> Options:
    """A copy for one call of `pm.sample`, which writes into the dicts that it is given."""
    return {k: copy.copy(v) if isinstance(v, dict) else v for k, v in options.items()}
