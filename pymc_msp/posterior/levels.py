"""Priors on return levels (Viglione et al. 2013). They multiply the priors on the coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..arrays import Floats, Integers, Tensor
from ..data.tails import of_minima, sign_of
from ..data.zeros import zero_counts
from ..errors import InputError, listing
from ..estimation.estimate import Estimate

#: By return period: a distribution from `.dist()`, or a dict of those by site.
LevelPriors = Mapping[float, "Tensor | Mapping[str, Tensor]"]
_EXAMPLE = "level_priors={500: pm.Normal.dist(480, 80)}"


@dataclass(frozen=True)
class LevelPrior:
    """On the level of some sites' GEV, with the covariates at each site's means."""

    name: str
    estimate: Estimate
    chance: Floats  # with which each site's GEV passes the level
    sites: Integers
    law: Tensor

    def log_density(self, theta: Tensor) -> Tensor:
        """For vectors on the last axis."""
        model = self.estimate.margin_model
        design, gauged = model.design, model.data.exposure[..., None]
        columns = ((gauged * design.columns).sum(0) / gauged.sum(0))[self.sites]
        mu, sigma, xi = design.gev_at(theta[..., design.index[self.sites]], columns, pt)
        gumbel, xi = -np.log(-np.log1p(-self.chance)), pt.where(abs(xi) < 1e-9, 1e-9, xi)
        level = sign_of(self.estimate.blocks) * (mu + sigma * pt.expm1(xi * gumbel) / xi)
        density = pm.logp(self.law, level)
        return density.sum(-1) if density.ndim == level.ndim else density

    def at(self, theta: Floats) -> Floats:
        return self.log_density(pt.as_tensor(theta)).eval(mode="FAST_COMPILE")


def _checked(name: str, estimate: Estimate, period: float, at: Integers, law: Tensor) -> LevelPrior:
    problem = f"{name} needs a distribution with fixed parameters, as in {_EXAMPLE}"
    if not isinstance(law, pt.TensorVariable) or law.name or law.owner is None:
        raise InputError(f"{problem}; got {law!r}.")
    if law.type.shape not in ((), (len(at),)):
        raise InputError(f"{problem}, for one value or for each of {len(at)} site(s).")
    try:
        pm.logp(law, np.zeros(len(at)))
    except NotImplementedError:
        raise InputError(f"{problem}; PyMC knows no density for {law!r}.") from None
    zero, total = (counts[at] for counts in zero_counts(estimate.blocks))
    chance = (total / period - of_minima(estimate.blocks) * zero) / (total - zero)
    if not ((chance > 0) & (chance < 1)).all():
        raise InputError(f"{name} is zero, as so many blocks are. Take another return period.")
    return LevelPrior(name, estimate, chance, at, law)


def level_priors_of(estimate: Estimate, given: LevelPriors | None) -> list[LevelPrior]:
    """What the user gave, checked."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"Give a dict by return period, as in {_EXAMPLE}; got {given!r}.")
    if given and (estimate.margins is None or estimate.margins.design.days > 1):
        raise InputError(
            "level_priors needs fitted margins, with covariates and thresholds that do not change "
            "within a block. Put priors on the coefficients instead."
        )
    found, sites = list[LevelPrior](), estimate.blocks.get_index("site")
    for period, laws in (given or {}).items():
        if not (isinstance(period, Real) and 1 < period < np.inf):
            raise InputError(f"A key of level_priors is a return period above 1; got {period!r}.")
        name = f"level_{period:g}"
        if not isinstance(laws, Mapping):
            found.append(_checked(name, estimate, period, np.arange(len(sites)), laws))
            continue
        for site, law in laws.items():
            if str(site) not in sites:
                raise InputError(f"level_priors names {site}, but can name {listing(sites)}.")
            at = sites.get_indexer([str(site)])
            found.append(_checked(f"{name}_at_{at[0]}", estimate, period, at, law))
    return found
