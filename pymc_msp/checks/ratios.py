"""A ratio of totals, with an error that takes blocks as the replicates."""

import numpy as np


def ratio_over_blocks(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ sums / Σ counts over the first axis, and its error with blocks as the replicates."""
    total, used = counts.sum(0), (counts > 0).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = sums.sum(0) / total
        se = np.sqrt(((sums - ratio * counts) ** 2).sum(0) * used / (used - 1)) / total
    return ratio, np.where(used > 1, se, np.nan)
