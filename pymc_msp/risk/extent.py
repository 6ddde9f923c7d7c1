"""How many sites make an event: the argument `extent`, and the chance of so many."""

from numbers import Integral
from typing import Literal, TypeAlias

from ..arrays import Floats
from ..errors import InputError
from .laws import Chance, JointLaw
from .places import Places

#: Each site apart; or all, any, or at least so many of them together.
Extent: TypeAlias = Literal["each", "all", "any"] | int


def either_name(extent: Extent, event: Extent | None) -> Extent:
    """The extent, which a question with the default "all" also takes as `event`."""
    if event is not None and extent not in ("all", event):
        raise InputError(f"event= is another name for extent=; got {event!r} and {extent!r}.")
    return extent if event is None else event


def sites_needed(extent: Extent, places: Places) -> int | None:
    """How many of the sites must pass their levels; None if each is a question of its own."""
    sites = len((places if extent == "each" else places.jointly()).names)
    named = {"each": None, "all": sites, "any": 1}
    if isinstance(extent, str) and extent in named:
        return named[extent]
    if isinstance(extent, Integral) and not isinstance(extent, bool) and 1 <= int(extent) <= sites:
        return int(extent)
    raise InputError(
        f"extent must be 'each', 'all', 'any', or a number of sites from 1 to {sites}; got "
        f"{extent!r}."
    )


def in_words(needed: int | None, sites: int) -> str:
    if needed is None:
        return "each site"
    if needed == sites:
        return f"all {sites} sites" if sites > 1 else "the site"
    return f"at least {needed} of {sites} sites"


def chance_of_at_least(needed: int, law: JointLaw, rates: Floats) -> Chance:
    """For each row of rates, the chance that `needed` sites or more pass their levels."""
    if needed == 1:
        return law.any(rates)
    if needed == rates.shape[1]:
        return law.all(rates)
    value, parts = law.count(rates)
    return Chance(value[:, needed - 1], parts[:, needed - 1])


def tolerance_of(needed: int, law: JointLaw, sites: int) -> float:
    """How closely to solve for a level. A simulated count is slow, and too rough to go further."""
    return max(5e-3, law.tolerance) if 1 < needed < sites else law.tolerance
