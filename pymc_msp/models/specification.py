"""What a user asked of the margins. It is saved with a fit, and every refit replays it."""

from dataclasses import dataclass

import xarray as xr

from ..data.thresholds import Threshold, select_exceedances
from .design import Design, Formulas
from .margins import MarginModel


@dataclass(frozen=True)
class MarginSpecification:
    """The formulas, and the rule that selects the exceedances."""

    formulas: Formulas
    threshold: Threshold

    def model(self, blocks: xr.Dataset) -> MarginModel:
        """Step 1's likelihood on these records."""
        design = Design.build(blocks, self.formulas)
        return MarginModel(design, select_exceedances(blocks, self.threshold))
