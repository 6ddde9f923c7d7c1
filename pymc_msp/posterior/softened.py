"""Step 1's likelihood as the curvature adjustment evaluates it.

The map moves the support, whose end then means nothing and only stops the sampler, so the cliff
there is made a slope. The map can also take a site's ξ towards −1, where tied maxima make spikes
and the likelihood has no maximum. So a wall holds ξ above about −0.7.
"""

import numpy as np

from ..arrays import Floats
from ..estimation.estimate import Estimate
from ..models.parametrisation import SHAPE

_WALL, _STIFFNESS = -0.55, 5.0


class Softened:
    def __init__(self, estimate: Estimate) -> None:
        self.model, self.design = estimate.margin_model, estimate.margin_model.design
        exposure = self.model.data.exposure
        mean_columns = np.einsum("rs,rsk->sk", exposure / exposure.sum(0), self.design.columns)
        self._shape = np.where(self.design.targets == SHAPE, mean_columns, 0.0)
        # It never stands before a site's own estimate.
        self._wall = np.minimum(self._shapes(estimate.beta), _WALL)

    def _shapes(self, beta: Floats) -> Floats:
        return (self._shape * beta[self.design.index]).sum(1)

    def by_site(self, beta: Floats) -> tuple[Floats, Floats]:
        """Each site's value, and its gradient in local coefficients."""
        jets = self.model.jets(beta, softened=True)
        value, gradient, _ = self.model.sums(beta, jets, curvature=False)
        shapes = self._shapes(beta)
        if (shapes <= -1).any():
            return np.where(shapes <= -1, -np.inf, value), gradient
        # 0 at the wall's foot, and infinite at −1.
        room = np.minimum((1 + shapes) / (1 + self._wall), 1)
        depth = -_STIFFNESS * np.log(room)
        rise = _STIFFNESS * depth / (1 + shapes)
        return value - depth**2 / 2, gradient + rise[:, None] * self._shape

    def value_and_gradient(self, beta: Floats) -> tuple[float, Floats]:
        value, gradient = self.by_site(beta)
        return value.sum(), self.design.flatten(gradient)
