"""The joint check's result in words."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..arrays import Floats


class Steps(NamedTuple):
    """How far the data lie from the simulated records, in standard deviations."""

    joint: Floats  # (period, class)
    madogram: Floats  # (class,)
    score: Floats


def _pairs(result: xr.Dataset, k: int) -> str:
    count, distance = int(result["bin_pairs"][k]), float(f"{float(result['bin_distance'][k]):.3g}")
    apart = f"{distance:,g} {result.attrs['distance_units']}".strip()
    return f"the {count:,} closest pairs" if k == 0 else f"{count:,} pairs about {apart} apart"


def _counts(result: xr.Dataset, size: Floats) -> tuple[str, bool]:
    """The cell where `size` is largest in words, and whether the data go together more there."""
    period, k = divmod(int(size.argmax()), size.shape[1])
    cell = result.isel(period=period, bin=k)
    words = (
        f"among {_pairs(result, k)}, both sites passed their {float(cell['period']):g}-year levels "
        f"{int(cell['observed']):,} times, where the model expects {float(cell['expected']):,.0f}"
    )
    return words, bool(cell["observed"] > (cell["lower"] + cell["upper"]) / 2)


def _coefficients(result: xr.Dataset, size: Floats) -> tuple[str, bool]:
    """As `_counts`, for the extremal coefficients."""
    k = int(size.argmax())
    seen, expected = (float(result[f"coefficient_{n}"][k]) for n in ("observed", "expected"))
    digits = 2 if abs(seen - expected) > 0.015 else 3
    words = (
        f"among {_pairs(result, k)}, the extremal coefficient is {seen:.{digits}f} in the data and "
        f"{expected:.{digits}f} in the model"
    )
    return words, seen < expected


def verdict(result: xr.Dataset, steps: Steps, max_stable: bool, drawn: bool) -> str:
    p = f"(p = {float(result['p_value']):.2g})"
    joint, madogram, score = (np.abs(part).max(initial=0) for part in steps)
    gaps = abs(result["coefficient_observed"] - result["coefficient_expected"]).values
    if not result["rejected"]:
        misses = abs(result["observed"] - result["expected"]) / (result["expected"] + 1)
        return (
            f"Joint exceedances and extremal coefficients agree with the model {p}. The largest "
            f"miss is within chance: {_counts(result, misses.values)[0]}."
        )
    advice = "Try another family or geometry."
    if score > max(joint, madogram):
        words, more = _coefficients(result, gaps)
        words = f": {words}"
        suspects = "the margins and the priors" if drawn else "the margins"
        advice = f"The same family would fit the ranks with other parameters, so check {suspects}."
    elif madogram > joint:
        words, more = _coefficients(result, np.abs(steps.madogram))
        words = f" in typical years: {words}"
        # A max-stable model that is fitted to fading dependence is too weak in typical years.
        if more and max_stable:
            advice = "Try an Inverted family or a MaxMixture, or another geometry."
        if (rare := _counts(result, np.abs(steps.joint)))[1] != more and _outside(result):
            words, more = f": {rare[0]}; yet{words.replace(':', ',')}", rare[1]
    else:
        words, more = _counts(result, np.abs(steps.joint))
        words = f": {words}"
        if max_stable and not more:
            advice = "Try an Inverted family or a MaxMixture."
    return f"The model {'understates' if more else 'overstates'} joint risk {p}{words}. {advice}"


def _outside(result: xr.Dataset) -> bool:
    seen = result["observed"]
    return bool(((seen < result["lower"] - 1e-9) | (seen > result["upper"] + 1e-9)).any())
