"""A fit's process at some sites, for each draw of its parameters."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats
from ..compat import Draws
from ..errors import InputError
from ..families import Family
from ..fields.laws import Field
from ..fits.fit import state_of
from ..fits.lookup import parameter_values, posterior_of
from ..likelihoods.pairwise import Law
from ..spatial.metrics import Positions, joined, lags_between
from .labels import DRAW_DIMS
from .places import Places


@dataclass(frozen=True)
class Process:
    """`values` holds every parameter of the family, with chains laid end to end."""

    family: Family
    positions: Positions
    values: dict[str, Floats]
    shape: tuple[int, ...]  # (chain, draw), or () for the estimate

    @classmethod
    def of(cls, places: Places, draws: Draws | None) -> "Process":
        found = parameter_values(places.fit, draws, dependence=True)
        model, size = state_of(places.fit).dependence_model, draw_count(draws)
        lead = DRAW_DIMS if size else ()
        free = {name: found[name].transpose(*lead).values.ravel() for name in model.kinds}
        values = {
            name: np.broadcast_to(value, int(np.prod(size)))
            for name, value in (model.family.given() | free).items()
        }
        return cls(model.family, places.positions(), values, size)

    @property
    def valid(self) -> Flags:
        """Whether each draw has numbers for its parameters."""
        return np.isfinite(np.sum(list(self.values.values()), axis=0))

    def with_places(self, more: Places) -> "Process":
        """The same process at its own places, followed by these."""
        return replace(self, positions=joined(self.positions, more.positions()))

    def field(self, draw: int) -> Field:
        values = {name: float(column[draw]) for name, column in self.values.items()}
        return self.family.field(self.positions, values)

    def pair(self) -> Law:
        """The law of the first and the last site, with a value of each argument for each draw."""
        lag = lags_between(self.positions[:1], self.positions[-1:])
        law = self.family.pair_law(lag, self.values)
        return law.with_arguments([np.broadcast_to(a, len(self.valid)) for a in law.arguments])


def draw_count(draws: Draws | None) -> tuple[int, ...]:
    """The numbers of chains and of draws in each; nothing for the estimate."""
    if draws is None:
        return ()
    sizes = posterior_of(draws).sizes
    if not all(dim in sizes for dim in DRAW_DIMS):
        raise InputError("draws needs dims chain and draw. Select with lists: draws.sel(draw=[0]).")
    return tuple(sizes[dim] for dim in DRAW_DIMS)
