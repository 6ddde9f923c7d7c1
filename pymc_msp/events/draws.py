"""Draws that carry both steps' errors: the margins' own draws, and a weight for every block.

The dependence is refitted under each draw's weights, as in Rubin's (1981) Bayesian bootstrap. A
great storm raises the margins and the dependence together, so the weights are not independent of
the margins: they lean towards the blocks whose influence points the way that the draw went.
"""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

from ..arrays import Floats
from ..compat import Draws, pack_draws, unpack_draws
from ..errors import InputError, quietly
from ..fits.fit import Fit, state_of
from ..fits.lookup import parameter_values, posterior_of
from ..guards import check_size
from ..risk.labels import DRAW_DIMS
from ..risk.process import draw_count
from .conditional import Extremes, regress_on
from .spells import dispersions
from .state import EventState

WEIGHT, _MARK = "block_weight", "fitted_events"
# The directions of the margins' error that many sites share. Later ones are single sites' noise.
_DIRECTIONS = 10
_FOR_THE_SPREAD = 2000


def _errors(state: EventState, draws: Draws) -> tuple[Floats, Floats]:
    """The margins' draws (draw, parameter) and influence (block, parameter), in standard errors."""
    network, moves, influences = state.network, [], []
    for variable, fit in network.fits.items():
        estimate = state_of(fit)
        values = parameter_values(fit, network.own_draws(variable, draws))
        rows = fit.blocks.get_index("block").get_indexer(network.blocks)
        influence = estimate.natural_influence()[rows]
        for name, at in estimate.positions().items():
            if name in values:
                moves.append(
                    values[name].transpose(*DRAW_DIMS, ...).values.reshape(-1, np.size(at))
                )
                influences.append(influence[:, np.atleast_1d(at)])
    move, influence = np.hstack(moves), np.nan_to_num(np.hstack(influences))
    scale = np.maximum(np.linalg.norm(influence, axis=0), 1e-300)
    return np.nan_to_num(move - np.nanmean(move, 0)) / scale, influence / scale


def block_weights(state: EventState, draws: Draws, rng: np.random.Generator) -> Floats:
    """(draw, block), with chains end to end: those that the draws hold, or else new ones."""
    posterior, count = posterior_of(draws), int(np.prod(draw_count(draws)))
    move, influence = _errors(state, draws)
    if WEIGHT in posterior:
        if posterior.attrs.get(_MARK, state.fingerprint) != state.fingerprint:
            raise InputError("These draws are of other blocks. Draw again from this fit of events.")
        return posterior[WEIGHT].transpose(*DRAW_DIMS, ...).values.reshape(count, -1)
    check_size(count, len(influence), advice="Ask for fewer draws.")
    blocks, sizes, directions = np.linalg.svd(influence, full_matrices=False)
    used = min(_DIRECTIONS, int((sizes > 1e-6 * sizes[0]).sum()), count - 1)
    blocks, along = blocks[:, :used], move @ directions[:used].T
    noise = rng.standard_normal((count, len(influence)))
    noise += (along / np.maximum(along.std(0), 1e-300) - noise @ blocks) @ blocks.T
    weights = np.maximum(-log_ndtr(-noise), 1e-6)
    return weights / weights.mean(1, keepdims=True)


def widened(replicates: Draws, fit: Fit, seed: int) -> xr.Dataset:
    """A bootstrap of the margins, centred and spread like `fit`'s normal draws.

    No resample holds a greater storm than the record does, so as it stands a bootstrap is too
    narrow, and its misses are on the unsafe side.
    """
    posterior = posterior_of(replicates)
    with quietly():
        like = posterior_of(fit.normal_draws(_FOR_THE_SPREAD, seed))
    for name in state_of(fit).positions():
        own, wanted = posterior[name], like[name].std(DRAW_DIMS)
        factor = (wanted / own.std(DRAW_DIMS)).where(own.std(DRAW_DIMS) > 0, 1).clip(1)
        moved = (own - own.mean(DRAW_DIMS)) * factor + fit.params[name].variable
        posterior = posterior.assign({name: moved})
    return posterior


def dependence_under(state: EventState, weights: Floats) -> dict[str, Floats]:
    """For each row of `weights`: α and β of each site's partner given that site, and δ."""
    given = state.extremes.given
    each = [regress_on(Extremes.of(state.spells, given, row), state.partners) for row in weights]
    return {
        "alpha": np.array([found.alpha[:, 0] for found in each]),
        "beta": np.array([found.beta[:, 0] for found in each]),
        "dispersion": dispersions(state.spells, weights),
    }


def with_dependence(state: EventState, own: dict[str, Draws], rng: np.random.Generator) -> Draws:
    """One container from each variable's draws. A lone variable's keeps all its groups."""
    network = state.network
    groups = {} if network.named or isinstance(own[""], xr.Dataset) else unpack_draws(own[""])
    posterior = network.joined({name: posterior_of(draws) for name, draws in own.items()})
    weights, shape = block_weights(state, posterior, rng), draw_count(posterior)
    found = dependence_under(state, weights)
    added = xr.Dataset(
        {
            "partner_alpha": ((*DRAW_DIMS, "given"), found["alpha"].reshape(*shape, -1)),
            "partner_beta": ((*DRAW_DIMS, "given"), found["beta"].reshape(*shape, -1)),
            "dispersion": (DRAW_DIMS, found["dispersion"].reshape(shape)),
            WEIGHT: ((*DRAW_DIMS, "block"), weights.reshape(*shape, -1)),
        },
        {"given": state.names, "block": network.blocks.to_numpy()},
    )
    posterior = posterior.assign(added).assign_attrs({_MARK: state.fingerprint})
    return pack_draws(groups | {"posterior": posterior})
