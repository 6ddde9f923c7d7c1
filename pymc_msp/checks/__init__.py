"""Does the model fit, and is the threshold high enough? `plots` draws each of these."""

from .clusters import decluster, extremal_index
from .groups import group_maxima
from .margins import exceedance_counts, ks_test
from .pairs import extremal_coefficients
from .regression import regression_threshold
from .suggestion import suggest_threshold
from .thresholds import mean_excess, stability

__all__ = [
    "decluster",
    "exceedance_counts",
    "extremal_coefficients",
    "extremal_index",
    "group_maxima",
    "ks_test",
    "mean_excess",
    "regression_threshold",
    "stability",
    "suggest_threshold",
]
