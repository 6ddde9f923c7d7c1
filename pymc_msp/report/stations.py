"""The section in which a reader looks up one station: its curve, its record and its checks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.tails import sign_of
from ..errors import quietly
from ..likelihoods.marginal import Marginal
from ..plots.history import place_history
from ..prediction.margins import marginal_law
from ..prediction.record import laws_of_record
from .charts import Chart, curve_chart, record_chart
from .content import Finding, Item, Section, Station, Table, all_of, counted, number, with_interval
from .scenarios import changing
from .study import Study

# Past the first, only the entries that a reader has opened are printed.
MOST_PRINTED, _MOST_ENTRIES = 70, 400
_CURVE_POINTS, _CURVE_DRAWS = 14, 1000


def _yearly_levels(study: Study) -> np.ndarray:
    """(block, site): the headline's level, in each year's own conditions."""
    draws, found = study.judged, np.empty(study.record["maxima"].shape)
    count = 1 if draws is None else draws.sizes["chain"] * draws.sizes["draw"]
    for rows, law in laws_of_record(study.fit, study.record, draws, count):
        found[rows] = np.median(law.level(1 / study.period), axis=0)
    return sign_of(study.record) * found


def _moved(study: Study, sites: Sequence[str]) -> tuple[np.ndarray, Marginal | None]:
    """The maxima (block, site), moved from their years' conditions to the leading ones' law."""
    record, draws = study.record.sel(site=list(sites)), study.middle
    moved = record["maxima"].values.copy()
    if not changing(study.estimate):
        return moved, None
    now = marginal_law(study.fit, study.central, draws, sites)[0].reshape(len(sites))
    for rows, then in laws_of_record(study.fit, record, draws):
        with np.errstate(all="ignore"):
            place = then[0].log_frechet(moved[rows])
            # A zero stays one. A maximum outside the fitted support cannot move, but must be seen.
            kept = ~np.isfinite(place) | ((moved[rows] == 0) & (then.zero is not None))
            moved[rows] = np.where(kept, moved[rows], now.from_log_frechet(place))
    return moved, now


def curves_of(study: Study, sites: Sequence[str], named: bool = False) -> dict[str, Chart]:
    """Each site's return levels against the period, with the years that were observed."""
    longest, sign = 2 * max(*study.periods, study.fit.blocks.sizes["block"]), sign_of(study.record)
    periods = 1 + np.geomspace(0.02, longest - 1, _CURVE_POINTS)
    # The table of levels gives any warning that concerns the periods asked for.
    with quietly():
        table = study.site_levels(
            periods.tolist(), study.central, sites, study.thinned(_CURVE_DRAWS)
        )
    levels = {site: rows.to_numpy() for site, rows in table.groupby("site")}
    (moved, law), charts, label = _moved(study, sites), {}, study.heading("Return level")
    dots = "the years observed" + ("" if law is None else ", moved to those conditions")
    for k, site in enumerate(sites):
        observed = sign * np.sort(moved[np.isfinite(moved[:, k]), k])[::-1]
        spacing, old, _ = place_history(study.fit, site, observed, None if law is None else law[k])
        whose = f"{study.names[site]}: levels" if named else "Levels"
        caption = f"{whose}{study.central_words}, with their 95% band. Dots are {dots}"
        caption += "; large ones are from history." if len(old) else "."
        charts[site] = curve_chart(
            periods, levels[site], spacing, observed, sign * old, label, caption
        )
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
        f"level was {outcome}, against {number(len(seen) / study.period, 2)} times expected."
    )
    return f"{', '.join(place)}. {text}" if (place := _place(site)) else text


def _record_chart(study: Study, record: pd.DataFrame) -> Chart:
    dated = record.index.dtype.kind in "iu"
    years = record.index.to_numpy(float) if dated else np.arange(1.0, len(record) + 1)
    what = study.heading(f"{'Lowest' if study.minima else 'Highest'} of the year")
    own = " in each year's conditions" if changing(study.estimate) else ""
    caption = f"The record. The line is the {study.period:g}-year level{own}; large dots passed it."
    values, level, passed = (record[name].to_numpy() for name in ("value", "level", "passed"))
    return record_chart(years, values, level, passed, ("Year" if dated else "Block", what), caption)


def _chosen(study: Study, findings: dict[str, list[Finding]]) -> list[str]:
    """All the sites; or else those that failed a check, and others spread over the network."""
    failed = [site for site, own in findings.items() if any(f.kind == "caution" for f in own)]
    wanted = list(dict.fromkeys([*failed, *study.spread_sites(_MOST_ENTRIES)]))[:_MOST_ENTRIES]
    return sorted(wanted, key=lambda site: study.names[site].casefold())


def stations_section(study: Study, checks: list[Section]) -> Section:
    blocks, sign, every = study.record, sign_of(study.record), study.names.index
    findings = {site: [c.by_site[site] for c in checks if site in c.by_site] for site in every}
    values, level = sign * blocks["maxima"].values, _yearly_levels(study)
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
