"""Networks whose sites show no dependence, of which a range can say nothing."""

import numpy as np
from scipy.stats import rankdata

from ..arrays import Floats
from ..models.dependence import DependenceModel

# Standard errors. About one independent network in a hundred passes this in either set of pairs.
_SIGNIFICANT = 2.5
_MOST_PAIRS = 5000


def independence_notes(model: DependenceModel, x: Floats) -> tuple[str, ...]:
    """A note unless the nearest pairs, or all of them, are correlated in their ranks.

    Under independence the products of ranks are uncorrelated between pairs and between blocks.
    """
    if not model.kinds:
        return ()
    seen = (model.presence > 0) & ~np.isnan(x)
    ranks = rankdata(np.where(seen, x, np.nan), axis=0, nan_policy="omit")
    scores = np.where(seen, ranks - (seen.sum(0) + 1) / 2, 0.0)
    scores /= np.sqrt(np.maximum((scores**2).sum(0), 1e-9) / np.maximum(seen.sum(0), 1))
    order = np.argsort(np.hypot(*model.lags[:, :2].T), kind="stable")
    for chosen in (order[:: -(-len(order) // _MOST_PAIRS)], order[: x.shape[1]]):
        i, j = model.pairs.first[chosen], model.pairs.second[chosen]
        terms = max(int((seen[:, i] & seen[:, j]).sum()), 1)
        correlation, error = (scores[:, i] * scores[:, j]).sum() / terms, terms**-0.5
        if correlation > _SIGNIFICANT * error:
            return ()
    return (
        "The sites' maxima look independent: even between the nearest, the rank correlation is "
        f"{correlation:.2f}, with a standard error of {error:.2f}. So these data do not identify "
        "the dependence, and its estimates and intervals mean nothing. Use the margins alone and "
        "multiply the sites' own chances, or add sites that lie closer together.",
    )
