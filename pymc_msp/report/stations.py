"""The section in which a reader looks up one station: its curve, its record and its checks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..data.covariates import formula_variable
from ..data.tails import sign_of
from ..prediction.margins import marginal_law
from ..risk.levels import return_level
from .charts import Chart, curve_chart, record_chart
from .content import Finding, Item, Section, Station, Table, all_of, counted, number, with_interval
from .scenarios import changing
from .study import Study

# Past the first, only the entries that a reader has opened are printed.
MOST_PRINTED, _MOST_ENTRIES = 70, 400
_CURVE_POINTS, _CURVE_DRAWS, _VALUES_AT_ONCE = 14, 1000, 4_000_000


def _each_year(study: Study) -> dict[str, xr.DataArray]:
    """The covariates as they were. A block that lacks one has no maximum, and takes any value."""
    blocks, found = study.fit.blocks, {}
    for name in changing(study.estimate):
        variable = formula_variable(blocks, name)
        values = xr.DataArray(variable, {dim: blocks[dim].values for dim in variable.dims})
        found[name] = values.fillna(values.values[values.notnull().values][0]).rename(block="_year")
    return found


def _yearly_levels(study: Study, sites: Sequence[str]) -> np.ndarray:
    """(block, site): the headline's level, in each year's own conditions."""
    draws, years = study.judged, study.fit.blocks.sizes["block"]
    count = 1 if draws is None else draws.sizes["chain"] * draws.sizes["draw"]
    at, parts = _each_year(study), []
    for some in np.array_split(
        np.asarray(sites), -(-count * years * len(sites) // _VALUES_AT_ONCE)
    ):
        if len(some):
            found = return_level(study.fit, study.period, at, draws, sites=some)
            parts.append((found if draws is None else found.median(["chain", "draw"])).values)
    return np.broadcast_to(np.concatenate(parts, -1), (years, len(sites)))


def _moved(study: Study, sites: Sequence[str]) -> np.ndarray:
    """(block, site): the maxima, each moved from its year's conditions to the leading ones."""
    maxima, draws = study.fit.blocks["maxima"].sel(site=sites).values, study.judged
    if not changing(study.estimate):
        return maxima
    if draws is not None:
        draws = draws.median(["chain", "draw"], keep_attrs=True).expand_dims(["chain", "draw"])
    then = marginal_law(study.fit, _each_year(study), draws, sites)[0].reshape(*maxima.shape)
    now = marginal_law(study.fit, study.central, draws, sites)[0].reshape(1, len(sites))
    with np.errstate(all="ignore"):
        place = then.log_frechet(maxima)
        # A maximum outside the fitted support cannot be moved, but must be seen.
        return np.where(np.isfinite(place), now.from_log_frechet(place), maxima)


def curves_of(study: Study, sites: Sequence[str], named: bool = False) -> dict[str, Chart]:
    """Each site's return levels against the period, with the years that were observed."""
    longest = 2 * max(*study.periods, study.fit.blocks.sizes["block"])
    periods = 1 + np.geomspace(0.02, longest - 1, _CURVE_POINTS)
    table = study.site_levels(periods.tolist(), study.central, sites, study.thinned(_CURVE_DRAWS))
    levels = {site: rows.to_numpy() for site, rows in table.groupby("site")}
    dots = "the years observed" + (
        ", moved to those conditions" if changing(study.estimate) else ""
    )
    charts, label = {}, study.heading("Return level")
    for site, values in zip(sites, _moved(study, sites).T, strict=True):
        observed = sign_of(study.fit.blocks) * np.sort(values[np.isfinite(values)])[::-1]
        whose = f"{study.names[site]}: levels" if named else "Levels"
        caption = f"{whose}{study.central_words}, with their 95% band. Dots are {dots}."
        charts[site] = curve_chart(periods, levels[site], observed, label, caption)
    return charts


def _place(site: pd.Series) -> list[str]:
    if "lon" in site and np.isfinite(site["lon"] + site["lat"]):
        lon, lat = (site["lon"] + 180) % 360 - 180, site["lat"]
        words = [f"{abs(lat):.3f}°{'SN'[int(lat >= 0)]}", f"{abs(lon):.3f}°{'WE'[int(lon >= 0)]}"]
    else:
        words = [f"{name} = {site[name]:g}" for name in ("x", "y") if name in site]
    height = site.get("elevation_m")
    return words + ([f"{height:,.0f} m"] if isinstance(height, float) and height == height else [])


def _about(study: Study, site: pd.Series, record: pd.DataFrame) -> str:
    seen = record.dropna(subset="value")
    worst = seen["value"].idxmin() if study.minima else seen["value"].idxmax()
    passed = seen.index[seen["passed"]]
    outcome = f"passed in {all_of(passed)}" if len(passed) else "never passed"
    text = (
        f"{counted(len(seen), 'year')}, {seen.index[0]} to {seen.index[-1]}. The record is "
        f"{study.with_units(number(seen['value'][worst]))}, in {worst}. The {study.period:g}-year "
        f"level was {outcome}; {number(len(seen) / study.period, 2)} times would be usual."
    )
    return f"{', '.join(place)}. {text}" if (place := _place(site)) else text


def _record_chart(study: Study, record: pd.DataFrame) -> Chart:
    dated = record.index.dtype.kind in "iu"
    years = record.index.to_numpy(float) if dated else np.arange(1.0, len(record) + 1)
    what = study.heading(f"{'Lowest' if study.minima else 'Highest'} of the year")
    own = " in each year's conditions" if changing(study.estimate) else ""
    caption = f"The record. The line is the {study.period:g}-year level{own}; large dots passed it."
    columns = (record[name].to_numpy() for name in ("value", "level", "passed"))
    return record_chart(years, *columns, ("Year" if dated else "Block", what), caption)


def _chosen(study: Study, findings: dict[str, list[Finding]]) -> list[str]:
    """All the sites; or else those that failed a check, and others spread over the network."""
    failed = [site for site, own in findings.items() if any(f.kind == "caution" for f in own)]
    wanted = list(dict.fromkeys([*failed, *study.spread_sites(_MOST_ENTRIES)]))[:_MOST_ENTRIES]
    return sorted(wanted, key=lambda site: study.names[site].casefold())


def stations_section(study: Study, checks: list[Section]) -> Section:
    blocks, sign, every = study.fit.blocks, sign_of(study.fit.blocks), study.names.index
    findings = {site: [c.by_site[site] for c in checks if site in c.by_site] for site in every}
    values, level = sign * blocks["maxima"].values, _yearly_levels(study, every)
    records = pd.DataFrame(
        {"value": values.T.ravel(), "level": level.T.ravel()},
        pd.MultiIndex.from_product([every, blocks["block"].values], names=["site", "year"]),
    )
    records["passed"] = sign * records["value"] > sign * records["level"]
    sites = _chosen(study, findings)
    curves, places = curves_of(study, sites), blocks["site"].to_dataframe()
    levels = with_interval(study.scenarios.leading_rows(study.levels)).map(study.with_units)
    entries = []
    for site in sites:
        record = records.loc[site]
        entries.append(
            Station(
                site,
                _about(study, places.loc[site], record),
                [(f"{period:g} years", levels[period, site]) for period in study.periods],
                [curves[site], _record_chart(study, record)],
                findings[site],
            )
        )
    text = f"Each entry has a station's levels{study.central_words}, its record and its checks."
    if len(sites) < len(every):
        text += f" There are entries for {len(sites)} of the {len(every):,} sites, first for those "
        text += "that failed a check."
    if len(sites) > MOST_PRINTED:
        text += " Only the entries that are open are printed."
    records = records.dropna(subset="value").assign(period=study.period, units=study.units)
    caption = f"Each station's yearly extremes, beside its {study.period:g}-year level in that year"
    items: list[Item] = [text, Table("records", caption, records, listed=False)]
    return Section("Stations", items, stations=entries)
