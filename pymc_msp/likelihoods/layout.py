"""Where the pairwise kernels find and leave their numbers.

`fill_row` takes two sites' rows, [x = log z | 1/z | presence] over n blocks, and fills n
log-densities followed by their derivatives.

`fill_shares` serves mixtures, on tiles of at most `TILE` blocks, where a fixed stride lets its many
outputs vectorise. With t = exp(−y), it splits the exponent as V = A₁ + A₂ with Aᵢ = −∂V/∂yᵢ.
"""

from ..arrays import Floats
from ..jit import inlined

#: The kernels' codes for the three laws.
HUSLER_REISS, SCHLATHER, EXTREMAL_T = range(3)

PRESENCE = 2
BY_FIRST, BY_SECOND, BY_PAIR, BY_DF = range(1, 5)

TILE = 64
#: A site's tile begins with y and t.
Y, RATE = 0, TILE
#: Aᵢ; Bᵢ = tᵢ − Aᵢ, without its cancellation; K = ∂A₁/∂y₂; and ∂K/∂y₂.
A1, A2, B1, B2, K, K_BY_Y2 = range(0, 6 * TILE, TILE)
#: Where the derivatives of (A₁, A₂, K) begin: in the pair's parameter, and in ν.
SHARES_BY_PAIR, SHARES_BY_DF, SHARES_SIZE = 6 * TILE, 9 * TILE, 12 * TILE


@inlined
def store(out: Floats, at: int, in_order: bool, hi: float, lo: float) -> None:
    """Two sites' values, of which `hi` is the first's if they are `in_order`."""
    out[at] = hi if in_order else lo
    out[at + TILE] = lo if in_order else hi


@inlined
def store_slopes(out: Floats, at: int, in_order: bool, hi: float, lo: float, k: float) -> None:
    store(out, at, in_order, hi, lo)
    out[at + 2 * TILE] = k
