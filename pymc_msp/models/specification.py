"""What a user asked of the margins. It is saved with a fit, and every refit replays it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..data.exceedances import select_exceedances
from ..data.thresholds import Threshold, changes_by_day
from .centring import Centring
from .design import Design
from .equations import Formulas
from .margins import MarginModel


@dataclass(frozen=True)
class MarginSpecification:
    """The formulas, the rule that selects the exceedances, and what a fit settled about them."""

    formulas: Formulas
    threshold: Threshold
    resolution: xr.DataArray | None = None  # (block, site): the step to which values were rounded
    smoothing: Mapping[str, float] = field(default_factory=dict)  # each smooth's penalty
    open_from: float | None = None  # the return period above which the tail is open, if it is
    stated_resolution: float | None = None  # None if the steps were to be found from the records
    choices: Mapping[str, str] = field(default_factory=dict)  # what `fit_network` chose, and why

    def design(self, blocks: xr.Dataset, centring: Centring | None = None) -> Design:
        return Design.build(blocks, self.formulas, changes_by_day(self.threshold), centring)

    def model(self, blocks: xr.Dataset, design: Design | None = None) -> MarginModel:
        """Step 1's likelihood on these records, with their design if it is at hand."""
        design = design or self.design(blocks)
        data = select_exceedances(blocks, self.threshold, self.resolution, design.days > 1)
        if not self.smoothing:
            return MarginModel(design, data)
        penalty = [self.smoothing[name] if name else 0.0 for name in design.smooths]
        return MarginModel(design, data, np.array(penalty, float))
