"""The figures of docs/methods/rivers.md.

    python -m validation.rivers kamp --data DATA       # against the published fits
    python -m validation.rivers ungauged --data DATA   # each Danube gauge left out in turn
    python -m validation.rivers history                # simulated old floods
    python -m validation.rivers dry                    # simulated years with no flow

Each keeps its results in build/rivers, and resumes where it stopped.
"""

import argparse
import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import stats

import pymc_msp as msp

from .resuming import Rows, kept
from .weather import DAYS, as_blocks, weather

FOLDER, QUIET = Path("build/rivers"), {"progressbar": False}
COLUMNS = ["site", "first", "last", "lower", "upper"]
LAW = stats.genextreme(-0.15, 120, 50)
MEAN = "1 + log(area_km2_approx) + catchment_mean_alt_m"
INDEX = {"scaling": "(1 | site)"}
#: The formulas, and the prior of every site term.
RECIPES: dict[str, tuple[dict[str, Any], Any]] = {
    "log link, Pooled": ({"mu_link": "log", "xi": "1"}, msp.Pooled(MEAN)),
    "index flood, Spatial": (INDEX, msp.Spatial(MEAN)),
    "index flood, Pooled": (INDEX, msp.Pooled(MEAN)),
    "index flood, own σ, Spatial": (INDEX | {"sigma": "(1 | site)"}, msp.Spatial(MEAN)),
}


def kamp(data: Path, case: str) -> Rows:
    record = json.loads((data / "textbook" / "kamp.json").read_text())
    peaks = pd.Series(record["peaks"], name="Kamp", dtype=float).rename(int).loc[: int(case[5:9])]
    rows = [("Kamp", int(y), int(y), *ends) for y, ends in record["interval_floods"].items()]
    old = pd.DataFrame([*rows, ("Kamp", 1600, 1950, None, 300)], columns=COLUMNS)
    fit = msp.fit_margins(msp.blocks_from_maxima(peaks, history=old if "history" in case else None))
    expert = {"level_priors": {500: pm.Normal.dist(480, 80)}} if "prior" in case else {}
    draws = fit.sample(adjust="none", random_seed=1, draws=5000, chains=2, **QUIET, **expert)
    lower, upper = np.quantile(msp.return_level(fit, 100, draws=draws), [0.05, 0.95])
    found = [np.nan if expert else msp.return_level(fit, 100).item(), lower, upper]
    published = [253, 206, 299] if expert else record["expected"][case]["q100"]
    names = ["estimate", "lower", "upper"]
    return [
        {"case": case, "source": source, **dict(zip(names, values, strict=True))}
        for source, values in (("found", found), ("published", published))
    ]


def ungauged(blocks: xr.Dataset, recipe: str, site: str) -> Rows:
    (formulas, prior), periods = RECIPES[recipe], [2, 100]
    fit = msp.fit_margins(blocks.drop_sel(site=site), threshold=msp.Largest(1), **formulas)
    priors = {name: prior for name, value in fit.params.items() if value.ndim}
    draws = fit.sample(priors, method="laplace", random_seed=1, draws=1000, chains=1, **QUIET)
    point = blocks["site"].sel(site=[site]).to_dataframe("id").drop(columns="id")
    levels = msp.return_level(fit, periods, draws=draws, points=point, random_seed=1)
    alone = msp.fit_margins(blocks.sel(site=[site]), threshold=msp.Largest(1))
    own, ends = msp.return_level(alone, periods).values.ravel(), msp.interval(levels).squeeze()
    return [
        {
            "recipe": recipe,
            "period": period,
            "error": float(np.log(ends["median"][k] / own[k])),
            "covered": bool(ends["lower"][k] <= own[k] <= ends["upper"][k]),
            "width": float(ends["upper"][k] / ends["lower"][k]),
            "positive": float((levels.sel(period=period) > 0).mean()),
        }
        for k, period in enumerate(periods)
    ]


def _judged(fit: msp.Fit, truth: dict[int, float], kinds: list[str], seed: int) -> Rows:
    """One site's errors in log level, and whether each kind of 95% interval holds the truth."""
    periods, rows = list(truth), []
    if not fit.converged:
        return []
    draws = {
        "normal": lambda: fit.normal_draws(1000, seed),
        "jackknife": lambda: fit.with_correction("jackknife").normal_draws(1000, seed),
        "laplace": lambda: fit.sample(method="laplace", random_seed=seed, chains=1, **QUIET),
    }
    errors = np.log(msp.return_level(fit, periods).values.ravel() / [*truth.values()])
    for kind in kinds:
        if kind == "profile":
            ends = msp.profile_interval(fit, periods)
        else:
            ends = msp.interval(msp.return_level(fit, periods, draws=draws[kind]()))
        for k, period in enumerate(periods):
            lower, upper = (ends[end].values.ravel()[k] for end in ("lower", "upper"))
            covered = bool(not (truth[period] < lower or truth[period] > upper))
            rows.append({"kind": kind, "period": period, "error": errors[k], "covered": covered})
    return rows


def history(kinds: list[str], daily: bool, seed: int) -> Rows:
    """50 gauged years after 200 in which floods above the 50-year level are known within 20%."""
    rng, law = np.random.default_rng([1, seed]), LAW
    if daily:
        made = weather("flow", seed, sites=1)
        law = stats.genextreme(-made.xi, made.mu[0], made.sigma[0])
    mark, years = law.isf(1 / 50), np.arange(1761, 1961)
    past, rows = law.rvs(len(years), random_state=rng), [("s0", 1761, 1960, None, mark)]
    for year, flood in zip(years[past > mark], past[past > mark], strict=True):
        lower = mark * 1.2 ** np.floor(np.log(flood / mark) / np.log(1.2))
        rows.append(("s0", year, year, lower, 1.2 * lower))
    peaks, out = pd.Series(law.rvs(50, random_state=rng), range(1961, 2011), name="s0"), []
    for name, old in ("gauge alone", None), ("with history", pd.DataFrame(rows, columns=COLUMNS)):
        if daily:
            time = pd.date_range("1961", "2010-12-31")
            days = made.blocks["daily"].values.ravel()
            records = pd.Series(days, time[time.month.isin([6, 7, 8, 9])]).rename_axis("time")
            records = records.to_xarray().expand_dims(site=["s0"])
            fit = msp.fit_margins(
                msp.make_blocks(records, "Jun-Sep", history=old), threshold="auto"
            )
        else:
            fit = msp.fit_margins(msp.blocks_from_maxima(peaks, history=old))
        out += [row | {"record": name} for row in _judged(fit, {100: law.isf(0.01)}, kinds, seed)]
    return out


def dry(kinds: list[str], daily: bool, seed: int) -> Rows:
    """75 years, each of which is dry with a chance of a third."""
    rng, law = np.random.default_rng([2, seed]), LAW
    wet = rng.random(75) > 1 / 3
    if daily:
        made = weather("flow", seed, sites=1, blocks=75)
        law = stats.genextreme(-made.xi, made.mu[0], made.sigma[0])
        days = made.blocks["daily"].values.reshape(75, DAYS, 1) * wet[:, None, None]
        fit = msp.fit_margins(as_blocks(days, np.zeros((1, 2)), "m3/s"), threshold="auto")
    else:
        peaks = pd.Series(law.rvs(75, random_state=rng) * wet, range(1936, 2011))
        fit = msp.fit_margins(msp.blocks_from_maxima(peaks))
    truth = {period: law.isf(1.5 / period) for period in (3, 10, 100)}
    return [row | {"record": "dry"} for row in _judged(fit, truth, kinds, seed)]


def _rms(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["kamp", "ungauged", "history", "dry"])
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--records", type=int, default=300)
    parser.add_argument("--daily", action="store_true", help="simulate daily flows, not maxima")
    parser.add_argument("--kinds", nargs="+", default=["normal", "profile", "jackknife", "laplace"])
    parser.add_argument("--recipes", nargs="+", type=int, default=range(len(RECIPES)))
    options = parser.parse_args()
    folder, rows = FOLDER / options.study, []
    if options.study == "kamp":
        cases = [f"1951-{end}{old}" for old in ("", " with history") for end in (2001, 2005)]
        for case in [*cases, "1951-2001 with history and prior"]:
            rows += kept(folder / f"{case}.json", partial(kamp, options.data, case))
        table = pd.DataFrame(rows).set_index(["case", "source"])
    elif options.study == "ungauged":
        files = options.data / "danube"
        flow = msp.read_daily(files / "daily.csv.gz", stations=files / "stations.csv")
        blocks = msp.make_blocks(flow, "JJA", years=(1960, 2010))
        for k in options.recipes:
            for site in blocks["site"].values:
                work = partial(ungauged, blocks, list(RECIPES)[k], site)
                rows += kept(folder / f"{k}-{site}.json", work)
        summaries = {"error": _rms, "covered": "mean", "width": "median", "positive": "min"}
        table = pd.DataFrame(rows).groupby(["recipe", "period"], sort=False).agg(summaries)
    else:
        study = history if options.study == "history" else dry
        for kind in options.kinds:
            for seed in range(options.records):
                path = folder / f"{kind}-{'daily' if options.daily else 'maxima'}-{seed}.json"
                rows += kept(path, partial(study, [kind], options.daily, seed))
        table = (
            pd.DataFrame(rows)
            .groupby(["record", "period", "kind"])
            .agg(
                records=("error", "size"),
                bias=("error", "mean"),
                its_error=("error", "sem"),
                rms=("error", _rms),
                covered=("covered", "mean"),
            )
        )
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
