"""The paper's single and joint 50-year return levels, from the saved estimates."""

import pandas as pd
import xarray as xr

import pymc_msp as msp

from .design import Cell, draw_sites, simulate
from .replicate import M1, two_step
from .tables import Study, estimates, labelled, relative_efficiency

PERIOD = 50
_XY = pd.DataFrame([(10, 10), (10, 11), (10, 0)], ["s1", "s2", "s3"], ["x", "y"])
POINTS = _XY.assign(x1=_XY["x"], x2=_XY["y"])
PAIRS = [["s1", "s2"], ["s1", "s3"]]


def template(family: str) -> msp.Fit:
    """A fit of the study's form, to carry the saved estimates."""
    cell = Cell("moderate", 20, 10, family)
    rng = cell.stream(0)
    return two_step(cell, simulate(cell, draw_sites(cell.sites, rng), rng))


def levels(fit: msp.Fit, parameters: pd.DataFrame) -> pd.DataFrame:
    """The levels for each row of parameters, which go through the package as draws of `fit`."""
    named = parameters.rename(columns={"theta": "cov" if "cov" in fit.params else "range"})
    draws = xr.Dataset(named.rename_axis("draw")).expand_dims(chain=[0])
    single = msp.return_level(fit, PERIOD, draws=draws, points=POINTS)
    columns = {site: single.sel(site=site) for site in POINTS.index}
    for pair in PAIRS:
        joint = msp.joint_return_level(fit, pair, PERIOD, draws=draws, points=POINTS)
        columns["+".join(pair)] = joint
    return pd.DataFrame({k: v.values.ravel() for k, v in columns.items()}, parameters.index)


def level_efficiency(study: Study) -> pd.DataFrame:
    """Each two-step method's bias in the levels, and the efficiency of M1 relative to it."""
    fits = {family: template(family) for family in {cell.family for cell in study}}
    tables = {}
    for cell, records in study.items():
        fit = fits[cell.family]
        truth = levels(fit, pd.DataFrame([cell.truth])).iloc[0]
        errors = {m: levels(fit, estimates(records, m)) - truth for m in records[0]["fits"]}
        m1 = errors.pop(M1)
        tables[cell] = pd.concat(
            relative_efficiency(error, m1).assign(
                method=method,
                truth=truth.values,
                bias=error.mean().values,
                m1_bias=m1.mean().values,
            )
            for method, error in errors.items()
        )
    return labelled(tables).rename(columns={"parameter": "level"})
