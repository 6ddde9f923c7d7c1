"""A fit's max-stable process at some sites, for each draw of its parameters."""

from dataclasses import dataclass

import numpy as np

from ..compat import Draws
from ..errors import InputError
from ..families import Family
from ..families.simulation import gaussian_factor, simulate_fields
from ..inference.fit import Fit
from ..inference.lookup import parameter_values, posterior_of, site_indices
from ..likelihoods.pairwise import Law
from .labels import DRAW_DIMS


@dataclass(frozen=True)
class Field:
    """One draw: the (site, site) Hüsler–Reiss a, or with `df`, the extremal-t 1 − ρ."""

    parameter: np.ndarray
    df: float | None

    def simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Exact unit Fréchet fields (n, site)."""
        return simulate_fields(self.parameter, self.df, n, rng)

    def storms(self, rounds: int, rng: np.random.Generator) -> np.ndarray:
        """Spectral functions (round, anchor, site), each scaled to a mean of 1 over the sites.

        A round has one function from the law seen from each site in turn (Dombry, Engelke and
        Oesting 2016), so it is a stratified sample of the spectral measure.
        """
        sites = len(self.parameter)
        drift = -(self.parameter**2) / 2 if self.df is None else 1 - self.parameter
        factor = gaussian_factor(drift - drift[0] - drift[:, :1] if self.df is None else drift)
        gauss = rng.standard_normal((rounds * sites, factor.shape[1])) @ factor.T
        gauss = gauss.reshape(rounds, sites, sites)
        anchor = np.diagonal(gauss, axis1=1, axis2=2)[..., None]
        if self.df is None:
            storms = np.exp(drift + gauss - anchor)
        else:
            spread = rng.chisquare(self.df + 1, anchor.shape) ** -0.5
            storms = np.maximum(drift + (gauss - anchor * drift) * spread, 0) ** self.df
        return storms / storms.mean(-1, keepdims=True)


@dataclass(frozen=True)
class Process:
    """`values` holds every parameter of the family, with chains laid end to end."""

    family: Family
    positions: np.ndarray
    values: dict[str, np.ndarray]
    shape: tuple[int, ...]  # (chain, draw), or () for the estimate

    @classmethod
    def of(cls, fit: Fit, draws: Draws | None, sites: list[str] | None = None) -> "Process":
        found = parameter_values(fit, draws, dependence=True)
        model, size = fit._estimate.dependence_model, draw_count(draws)
        lead = DRAW_DIMS if size else ()
        free = {name: found[name].transpose(*lead).values.ravel() for name in model.kinds}
        values = {
            name: np.broadcast_to(value, int(np.prod(size)))
            for name, value in (model.family._given() | free).items()
        }
        return cls(model.family, model.positions[site_indices(fit, sites)], values, size)

    @property
    def valid(self) -> np.ndarray:
        """Whether each draw has numbers for its parameters."""
        return np.isfinite(np.sum(list(self.values.values()), axis=0))

    def field(self, draw: int) -> Field:
        values = {name: float(column[draw]) for name, column in self.values.items()}
        rows = [self.family._at_lags(self.positions - site, values) for site in self.positions]
        df = None if self.family._law is Law.HUSLER_REISS else values.get("df", 1.0)
        return Field(np.stack(rows), df)

    def pair(self) -> tuple[np.ndarray, np.ndarray]:
        """For each draw, the law's parameter between the first and the last site, and ν."""
        parameter = self.family._at_lags(self.positions[-1:] - self.positions[:1], self.values)
        return parameter, self.values.get("df", np.ones_like(parameter))


def draw_count(draws: Draws | None) -> tuple[int, ...]:
    """The numbers of chains and of draws in each; nothing for the estimate."""
    if draws is None:
        return ()
    sizes = posterior_of(draws).sizes
    if not all(dim in sizes for dim in DRAW_DIMS):
        raise InputError("draws needs dims chain and draw. Select with lists: draws.sel(draw=[0]).")
    return tuple(sizes[dim] for dim in DRAW_DIMS)
