"""The values of the covariates at which a report gives its levels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.covariates import formula_variable
from ..errors import listing
from ..estimation.estimate import Estimate

# A covariate that is this well correlated with time is a trend, and its mean is in the past.
_TRENDING = 0.7


def scenario_words(name: str, value: Any) -> str:
    return f"{name} = " + (value if isinstance(value, str) else f"{value:g}".replace("-", "−"))


def changing(estimate: Estimate) -> list[str]:
    """The covariates that change between blocks, and not within one."""
    names = estimate.margins.design.variables if estimate.margins else ()
    dims = {name: formula_variable(estimate.blocks, name).dims for name in names}
    return [name for name in names if "block" in dims[name] and "day" not in dims[name]]


def _usual(values: xr.DataArray) -> tuple[list[float], int]:
    """A low, a middling and a high value, and the place of the one to lead."""
    known = values.dropna("block").values.astype(float)
    low, high = np.quantile(known, [0.1, 0.9])
    digits = 1 - int(np.floor(np.log10((high - low) or 1)))
    trend = high > low and abs(np.corrcoef(known, np.arange(len(known)))[0, 1]) > _TRENDING
    picks = [known[0], known.mean(), known[-1]] if trend else [low, known.mean(), high]
    return (np.round(picks, digits) + 0.0).tolist(), 2 if trend else 1


def beyond_the_record(blocks: xr.Dataset, *scenarios: Mapping[str, Any]) -> str:
    """A sentence for each covariate that is set well outside its range, with a space in front."""
    found = {}
    for name, value in (pair for scenario in scenarios for pair in scenario.items()):
        if name in blocks.variables and blocks[name].dtype.kind in "iuf" and not np.ndim(value):
            low, high = float(blocks[name].min()), float(blocks[name].max())
            if abs(value - (low + high) / 2) > 0.6 * (high - low):
                span = (
                    f"{low:.4g} to {high:.4g}" if abs(high) >= 100 else f"{low:.2g} to {high:.2g}"
                )
                found[name] = f" In the record {name} ran from {span}, so this extrapolates."
    return "".join(found.values()).replace(" -", " −")


@dataclass(frozen=True)
class Scenarios:
    """`every` has a list for each covariate, or a value for each site; `leading` has one of them.

    A covariate that changes by day gets none, so that the answers are about the whole block.
    `latest` names those that lead with their value in the last block.
    """

    every: dict[str, Any]
    leading: dict[str, Any]
    latest: dict[str, object]

    @classmethod
    def of(
        cls, estimate: Estimate, at: Mapping[str, Any], factual: Mapping[str, Any]
    ) -> "Scenarios":
        asked = {name: v for name, v in factual.items() if name in changing(estimate)} | dict(at)
        every: dict[str, Any] = {name: np.unique(v).tolist() for name, v in asked.items()}
        leading, latest = {name: v[len(v) // 2] for name, v in every.items() if v}, {}
        for name in (name for name in changing(estimate) if name not in asked):
            values = estimate.blocks[name].reset_coords(drop=True)
            if values.dtype.kind not in "iuf":
                leading[name] = pd.Series(values.values.ravel()).mode()[0]
                every[name] = [leading[name]]
            elif "site" in values.dims:
                every[name] = leading[name] = values.mean("block")
            else:
                picks, place = _usual(values)
                first = not any(isinstance(v, list) and len(v) > 1 for v in every.values())
                every[name] = np.unique(picks if first else picks[place]).tolist()
                leading[name] = picks[place]
                if place == 2 and name != "block":
                    latest[name] = values.dropna("block")["block"].values[-1]
        return cls(every, leading, latest)

    @property
    def varied(self) -> list[str]:
        """The covariates that take several values."""
        return [name for name, v in self.every.items() if isinstance(v, list) and len(v) > 1]

    @property
    def words(self) -> str:
        parts = [
            f"each site's mean {name}"
            if isinstance(value, xr.DataArray)
            else scenario_words(name, value)
            for name, value in self.leading.items()
        ]
        if not parts:
            return ""
        if len(self.latest) == len(parts):
            return f" in the climate of {next(iter(self.latest.values()))} ({listing(parts)})"
        return f" at {listing(parts)}"

    def leading_rows(self, table: pd.DataFrame, but: str | None = None) -> pd.DataFrame:
        """The rows of the leading scenario, or of every value of the covariate `but`."""
        for name, value in self.leading.items():
            if name != but and name in table.index.names:
                table = table.xs(value, level=name)
        return table
