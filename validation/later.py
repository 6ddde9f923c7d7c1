"""How fits do on data that they have not seen. The figures are in docs/methods/later-years.md.

    python -m validation.later [heat] [others] [rules] [shapes] [size] [priors] [colorado]

All but `size` and `priors` need the real networks in ../shared.
"""

import argparse
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pymc_msp as msp
from pymc_msp.likelihoods.gev import from_frechet

from .weather import FAMILY, KINDS, weather

SHARED = Path(__file__).resolve().parents[2] / "shared"
WARMING = "gmst + (1 | site)"
HEAT = [("knmi_tmax", "JJA"), *(("trentino_tmax", s) for s in ("JJA", "MAM", "SON", "DJF"))]
OTHERS = [
    ("california", "Dec-Mar"),
    ("colorado_rain", "Apr-Oct"),
    ("trentino_rain", "SON"),
    ("knmi_rain", "Jan-Dec"),
    ("knmi_gust", "Oct-Mar"),
    ("danube", "JJA"),
]
YEARS = {"california": (1948, 2002), "danube": (1960, 2010), "knmi_tmax": (1986, 2023)}


@cache
def _daily(network: str) -> xr.DataArray:
    folder = SHARED / "data" / network
    daily = msp.read_daily(folder / "daily.csv.gz", stations=folder / "stations.csv")
    # That folder's README takes its one value of 46.1 °C for an error.
    return daily.where(daily < 46) if network == "trentino_tmax" else daily


def real_blocks(network: str, season: str) -> xr.Dataset:
    """One season of a real network; heat comes with the global temperature."""
    covariates = {}
    if network.endswith("tmax"):
        path = SHARED / "formats" / "more" / "hadcrut5_global_annual.csv"
        covariates["gmst"] = msp.read_index(path, smooth=4)
    least = 50 if network == "california" else 20
    years = YEARS.get(network)
    return msp.make_blocks(_daily(network), season, years, min_blocks=least, covariates=covariates)


def recommended(network: str, season: str, **options: object) -> msp.Fit:
    """`fit_network` without the dependence, which plays no part in a validation."""
    blocks = real_blocks(network, season).drop_vars(["lon", "lat"])
    return msp.fit_network(blocks, WARMING if network.endswith("tmax") else None, **options)


def totals(result: xr.Dataset) -> dict[str, float]:
    """What adds over networks. An impossible maximum has no score."""
    scores = result["log_score"].values
    return {
        "maxima": result.attrs["predicted"],
        "impossible": result.attrs["impossible"],
        "passed 10": int(result["observed"].sel(period=10)),
        "passed 100": int(result["observed"].sel(period=100)),
        "estimate 100": int((result["median_probability"] < 0.01).sum()),
        "score": scores[np.isfinite(scores)].sum(),
    }


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    periods = {name: int(name.split()[1]) for name in table if " 1" in name}
    ratios = {name: period * table[name] / table["maxima"] for name, period in periods.items()}
    return table.assign(**ratios, score=table["score"] / (table["maxima"] - table["impossible"]))


def heat() -> pd.DataFrame:
    """Later years of heat, with each tail."""
    rows = {}
    for record in HEAT:
        fit = recommended(*record)
        for tail in ("gev", "open"):
            rows[tail, " ".join(record)] = totals(msp.validate(fit.with_tail(tail), random_seed=1))
    table = pd.DataFrame.from_dict(rows, "index")
    for tail, total in table.groupby(level=0).sum().iterrows():
        table.loc[(tail, "all"), :] = total
    return as_ratios(table.sort_index())


def others() -> pd.DataFrame:
    """Later years of rain, gusts and flow: passes over expected, and what chance allows."""
    rows = {}
    for record in OTHERS:
        result = msp.validate(recommended(*record), random_seed=1)
        ratios = result[["observed", "lower", "upper"]] / result["expected"]
        rows[" ".join(record)] = {
            "maxima": result.attrs["predicted"],
            **{f"{n} {t}": float(ratios[n].sel(period=t)) for t in (10, 100) for n in ratios},
            "p": result.attrs["p_value"],
        }
    return pd.DataFrame.from_dict(rows, "index")


def _gains(options: dict[str, dict[str, object]], base: dict[str, object]) -> pd.DataFrame:
    rows = {}
    for record in [*HEAT, *OTHERS]:
        blocks, mu = real_blocks(*record), WARMING if record in HEAT else None
        results = {
            name: msp.validate(
                msp.fit_margins(blocks, mu, bad_sites="drop", **base | changes)
                .with_correction()
                .with_tail("open"),
                n=300,
                random_seed=1,
            )["log_score"]
            for name, changes in {"base": {}, **options}.items()
        }
        rows[" ".join(record)] = {
            n: 100 * float((results[n] - results["base"]).mean()) for n in options
        }
    return pd.DataFrame.from_dict(rows, "index")


def rules() -> pd.DataFrame:
    """The log score of 100 later maxima, less that of a fit to the maxima alone."""
    tried = {"auto": "auto", "0.98": 0.98, "3 largest": msp.Largest(3)}
    base = {"xi": "1", "threshold": msp.Largest(1)}
    return _gains({name: {"threshold": rule} for name, rule in tried.items()}, base)


def shapes() -> pd.DataFrame:
    """The same for a shape at each site, less that of one shape."""
    return _gains({"own": {"xi": "(1 | site)"}}, {"xi": "1", "threshold": "auto"})


def size(networks: int = 200) -> pd.DataFrame:
    """How often the verdict rejects a true model at the 5% level, in percent."""
    rows = []
    for seed in range(networks):
        case = weather(KINDS[(0, 1, 3, 4)[seed % 4]], 20_000 + seed, sites=10, trend=0.5)
        fit = msp.fit_margins(case.blocks, WARMING, xi="1", threshold="auto").with_correction()
        ways = {"later": {}, "block": {"folds": 5}} if seed % 2 else {"later": {}}
        for by, options in ways.items():
            p = msp.validate(fit, by, n=400, random_seed=seed, **options).attrs["p_value"]
            rows.append((by, 100.0 * (p < 0.05)))
    return pd.DataFrame(rows, columns=["by", "rejected"]).groupby("by").agg(["mean", "sem", "size"])


def varying_network(seed: int, smooth: bool, sites: int = 24, blocks: int = 30) -> msp.Fit:
    """Maxima whose μ is a Gaussian process in space, or else independent between sites."""
    rng = np.random.default_rng([21, seed])
    xy = rng.uniform(0, 300, (sites, 2))
    alike = np.exp(-np.hypot(*(xy[:, None] - xy).T) / 150) if smooth else np.eye(sites)
    mu = 40 + 8 * np.linalg.cholesky(alike) @ rng.standard_normal(sites)
    values = from_frechet(FAMILY.simulate(xy, blocks, rng), mu, 10.0, 0.05)
    coords = {"x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    maxima = msp.blocks_from_maxima(xr.DataArray(values, coords, ("block", "site")))
    return msp.fit_margins(maxima, sigma="1", xi="1")


def ranked_priors(fit: msp.Fit, seed: int, mean: str = "1", **options: int) -> pd.DataFrame:
    """`Spatial` against `Pooled` on every site term, with sites left out."""
    terms = [name for name in fit.params if fit.params[name].ndim]
    return msp.compare(
        {
            prior.__name__: msp.validate(
                fit, "site", dict.fromkeys(terms, prior(mean)), random_seed=seed, **options
            )
            for prior in (msp.Spatial, msp.Pooled)
        }
    )


def priors(networks: int = 20) -> pd.DataFrame:
    """How often the true prior ranks first, of so many networks."""
    rows = []
    for seed in range(networks):
        for truth in ("Spatial", "Pooled"):
            fit = varying_network(seed, truth == "Spatial")
            rows.append((truth, ranked_priors(fit, seed, folds=3, n=200).index[0] == truth))
    return pd.DataFrame(rows, columns=["truth", "won"]).groupby("truth").agg(["sum", "size"])


def colorado() -> pd.DataFrame:
    """Two priors on five seeds, with stations left out."""
    fit = msp.fit_margins(real_blocks("colorado_rain", "Apr-Oct"), xi="1", threshold="auto")
    return pd.concat({seed: ranked_priors(fit, seed, "1 + elevation_m") for seed in range(5)})


def main() -> None:
    studies = {f.__name__: f for f in (heat, others, rules, shapes, size, priors, colorado)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    warnings.simplefilter("ignore", msp.MspWarning)
    for name in parser.parse_args().studies:
        table = studies[name]().to_string(float_format="{:.3f}".format)
        print(studies[name].__doc__, table, sep="\n", flush=True)


if __name__ == "__main__":
    main()
