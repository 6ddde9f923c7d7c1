"""The keywords of `sample`: each takes effect in both steps, or is refused."""

import copy
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, TypeAlias

import joblib

from ..compat import PYMC6
from ..errors import InputError, listing
from ..guards import whole

Options: TypeAlias = dict[str, Any]

_RESERVED = {"model", "step", "var_names", "return_inferencedata", "trace", "start"}
_NOT_FOR_NUTPIE = {"init", "n_init", "jitter_max_retries", "callback", "mp_ctx"}
_NOT_FOR_NUTPIE_BEFORE_PYMC6 = {"compile_kwargs", "idata_kwargs", "discard_tuned_samples"}
_OF_THE_STEP = ("target_accept", "max_treedepth")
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


def nuts_options(given: Options, sites: int) -> Options:
    """What `pm.sample` gets, but for the model, the seed and the starting points."""
    _refuse(
        _RESERVED & set(given),
        "sample sets {} itself. For full control, call pm.sample on fit.posterior_model(...).",
    )
    options: Options = {"draws": 1000, "tune": 250, "chains": 4, "nuts_sampler": "pymc"}
    options |= {"compute_convergence_checks": False}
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
        return {"init": "adapt_diag"} | options | {"nuts": settings}
    if sampler != "nutpie":
        raise InputError(
            f"nuts_sampler is 'pymc' or 'nutpie'; got {sampler!r}. The likelihood has no JAX form."
        )
    if find_spec("nutpie") is None:
        raise InputError("nuts_sampler='nutpie' needs nutpie: pip install nutpie.")
    unheard = _NOT_FOR_NUTPIE if PYMC6 else _NOT_FOR_NUTPIE | _NOT_FOR_NUTPIE_BEFORE_PYMC6
    _refuse(unheard & set(options), "nutpie takes no {}. Use nuts_sampler='pymc'.")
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
