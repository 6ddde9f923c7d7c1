"""Plots of fits, checks and risk. Each takes `ax=` and returns it."""

from .bars import synthesis
from .checks import exceedance_counts, extremal_coefficients, group_maxima, ks_test
from .climate import attribution, design_curve, duration_curves
from .grids import grid_map
from .homogeneity import l_moments
from .joint import concurrence_map, joint_exceedances, maxima_timing, sites_per_season
from .later import validation
from .maps import coefficient_map, return_level_map, site_map, z_score_map
from .risk import return_level_contours, return_level_curve, sites_exceeding
from .search import search_ranking
from .storms import areal_reduction, events, largest_events
from .thresholds import exceedances, extremal_index, mean_excess, stability, threshold_choice

__all__ = [
    "areal_reduction",
    "attribution",
    "coefficient_map",
    "concurrence_map",
    "design_curve",
    "duration_curves",
    "events",
    "exceedance_counts",
    "exceedances",
    "extremal_coefficients",
    "extremal_index",
    "grid_map",
    "group_maxima",
    "joint_exceedances",
    "ks_test",
    "l_moments",
    "largest_events",
    "maxima_timing",
    "mean_excess",
    "return_level_contours",
    "return_level_curve",
    "return_level_map",
    "search_ranking",
    "site_map",
    "sites_exceeding",
    "sites_per_season",
    "stability",
    "synthesis",
    "threshold_choice",
    "validation",
    "z_score_map",
]
