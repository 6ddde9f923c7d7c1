"""The choice of a fit's upper tail. It changes the answers, and no estimate."""

from ..errors import InputError
from ..estimation.estimate import Estimate
from ..likelihoods.marginal import OPEN_FROM
from .choices import respecified

_TAILS = {"gev": None, "open": OPEN_FROM}


def tail_of(estimate: Estimate) -> str:
    asked = estimate.specification
    return "open" if asked and asked.open_from else "gev"


def with_tail(estimate: Estimate, tail: str) -> Estimate:
    if not isinstance(tail, str) or tail not in _TAILS:
        raise InputError(
            f"tail must be 'open' or 'gev'; got {tail!r}. For minima, make the blocks with "
            "tail='lower'."
        )
    if estimate.specification is None:
        raise InputError("This fit took its margins as known, so it has no tail to change.")
    return respecified(estimate, open_from=_TAILS[tail])
