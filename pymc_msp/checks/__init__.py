"""Does the model fit, and is the threshold high enough? `plots` draws each of these."""

from .clusters import decluster, extremal_index
from .groups import group_maxima
from .joint import joint_exceedances
from .margins import exceedance_counts, ks_test
from .pairs import extremal_coefficients
from .regions import homogeneity
from .regression import regression_threshold
from .single_sites import sites
from .storms import events
from .suggestion import Suggestion, suggest_threshold
from .thresholds import mean_excess, stability
from .timing import maxima_timing

__all__ = [
    "Suggestion",
    "decluster",
    "events",
    "exceedance_counts",
    "extremal_coefficients",
    "extremal_index",
    "group_maxima",
    "homogeneity",
    "joint_exceedances",
    "ks_test",
    "maxima_timing",
    "mean_excess",
    "regression_threshold",
    "sites",
    "stability",
    "suggest_threshold",
]
