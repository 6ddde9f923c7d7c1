"""Events against real records and known truth: the figures of docs/methods/events.md.

`python -m validation.events [margins] [catchments] [floods] [footprints] [simulated] [size]`
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import pymc_msp as msp
from benchmarks.measure import SHARED
from pymc_msp.likelihoods.gev import from_frechet
from pymc_msp.spatial.distances import Plane

from . import weather
from .resuming import Rows, kept

RESULTS = Path("build/validation/events")
#: The folder, the season, the years, the window, and whether the model was tuned on it.
NETWORKS = {
    "California, winter": ("california", "Dec-Mar", (1948, 2002), 1, True),
    "Trentino rain, autumn": ("trentino_rain", "SON", None, 1, True),
    "Colorado": ("colorado_rain", "Apr-Oct", None, 1, True),
    "Danube, summer": ("danube", "JJA", (1960, 2010), 1, True),
    "Danube, summer, 9 days": ("danube", "JJA", (1960, 2010), 9, True),
    "Trentino heat, summer": ("trentino_tmax", "JJA", None, 1, True),
    "Trentino rain, spring": ("trentino_rain", "MAM", None, 1, True),
    "Dutch rain": ("knmi_rain", None, None, 1, True),
    "Trentino rain, summer": ("trentino_rain", "JJA", None, 1, False),
    "Dutch rain, winter": ("knmi_rain", "Oct-Mar", None, 1, False),
    "Dutch gusts, winter": ("knmi_gust", "Oct-Mar", None, 1, False),
    "Dutch heat, summer": ("knmi_tmax", "JJA", (1986, 2023), 1, False),
    "Danube, winter": ("danube", "DJF", (1960, 2009), 1, False),
    "Trentino heat, spring": ("trentino_tmax", "MAM", None, 1, False),
}
FOOTPRINTS = (
    "California, winter",
    "Trentino rain, autumn",
    "Colorado",
    "Trentino heat, summer",
    "Dutch rain",
    "Dutch gusts, winter",
    "Trentino rain, summer",
)
GROUP, LEAST_PRESENT, PERIODS = 10, 7, np.array([2, 10])


@cache
def daily_of(folder: str) -> xr.DataArray:
    path = SHARED / "data" / folder
    return msp.read_daily(path / "daily.csv.gz", stations=path / "stations.csv")


@cache
def blocks_of(name: str) -> xr.Dataset:
    folder, season, years = NETWORKS[name][:3]
    covariates = None
    if "tmax" in folder:
        gmst = msp.read_index(SHARED / "formats" / "more" / "hadcrut5_global_annual.csv")
        covariates = {"gmst": gmst.rolling(4, min_periods=1).mean()}
    least = 50 if folder == "california" else 20
    return msp.make_blocks(daily_of(folder), season, years, min_blocks=least, covariates=covariates)


def margins_of(blocks: xr.Dataset) -> msp.Fit:
    mu = "gmst + (1 | site)" if "gmst" in blocks else None
    return msp.fit_margins(blocks, mu=mu, xi="1", threshold="auto")


@cache
def events_of(name: str) -> msp.EventFit:
    return msp.fit_events(margins_of(blocks_of(name)), NETWORKS[name][3])


def distances(blocks: xr.Dataset) -> np.ndarray:
    xy = Plane.around(blocks).project(blocks)
    return cdist(xy, xy)


def band(seen: np.ndarray, expected: np.ndarray) -> str:
    """A ratio of sums over blocks, with the 95% band of resampled blocks."""
    counts = np.random.default_rng(0).multinomial(len(seen), [1 / len(seen)] * len(seen), 2000)
    low, high = np.quantile(counts @ seen / np.maximum(counts @ expected, 1e-9), [0.025, 0.975])
    return f"{seen.sum() / expected.sum():.2f} ({low:.2f}-{high:.2f})"


def margins() -> None:
    """Each site's levels in 10,000 simulated years, against step 1's."""

    def work(name: str) -> Rows:
        fit, periods = events_of(name), np.array([2, 10, 100])
        at = {"gmst": 0.5} if "gmst" in fit.margins.blocks else None
        catalogue = msp.simulate(fit, 10_000, at, random_seed=1)
        maxima = catalogue.to_pandas().groupby(catalogue["block"].values).max()
        error = maxima.quantile(1 - 1 / periods) / msp.return_level(fit.margins, periods, at).values
        worst = dict(zip(map(str, periods), 100 * (error - 1).abs().max(axis=1), strict=True))
        return [{"network": name, **worst, "least": float(catalogue.min())}]

    rows = [
        kept(RESULTS / "margins" / f"{name}.json", lambda n=name: work(n))[0] for name in NETWORKS
    ]
    print("The worst site's error in %", pd.DataFrame(rows).round(2), sep="\n")


def group_maxima(name: str, blocks: xr.Dataset, sites: list[str]) -> np.ndarray:
    """Each block's highest mean of these sites in one event."""
    if NETWORKS[name][3] == 1:
        return np.fmax.reduce(blocks["daily"].sel(site=sites).values.mean(1), 1)
    means = events_of(name).observed.sel(site=sites).mean("site")
    return means.groupby("block").max().sel(block=blocks["block"]).values


def passings(name: str, fit: msp.EventFit, judged: xr.Dataset, most: int) -> Rows:
    """For each group and block, whether the mean of the gauges present passed its levels."""
    near = sorted({tuple(sorted(row)) for row in distances(judged).argsort(1)[:, :GROUP]})
    present, rows = judged["maxima"].notnull().values, []
    for number in np.unique(np.linspace(0, len(near) - 1, most).round().astype(int)):
        group = np.array(near[number])
        for pattern in np.unique(present[:, group], axis=0):
            if pattern.sum() < LEAST_PRESENT:
                continue
            own = judged.isel(block=(present[:, group] == pattern).all(1), site=group[pattern])
            sites, at = (
                own["site"].values.tolist(),
                {"gmst": own["gmst"]} if "gmst" in own else None,
            )
            found = msp.areal_level(
                fit, PERIODS, sites, at=at, simulations=3000, random_seed=number
            )
            passed = group_maxima(name, own, sites)[:, None] > found["level"].values
            alone = own["maxima"] > msp.return_level(fit.margins, PERIODS, at, sites=sites)
            shares = alone.mean("site").transpose("block", "period").values
            for block, mean, share in zip(own["block"].values, passed, shares, strict=True):
                figures = np.array([*mean, *share, pattern.all()], float).tolist()
                names = "mean 2", "mean 10", "sites 2", "sites 10", "whole"
                rows.append({"block": int(block), **dict(zip(names, figures, strict=True))})
    return rows


def left_out(name: str) -> Rows:
    """Every third block is judged by a fit to the others."""
    blocks, rows = blocks_of(name), []
    for fold in range(3):
        out = np.arange(blocks.sizes["block"]) % 3 == fold
        fit = msp.fit_events(margins_of(blocks.isel(block=~out)), NETWORKS[name][3])
        rows += passings(name, fit, blocks.isel(block=out).sel(site=fit.sites), 6)
    return rows


def catchments() -> None:
    """How often means of ten neighbours passed their levels, over how often they should."""
    for name in NETWORKS:
        studies = {
            "fitted": lambda n=name: passings(n, events_of(n), blocks_of(n), 20),
            "left out": lambda n=name: left_out(n),
        }
        for kind, work in studies.items():
            table = pd.DataFrame(kept(RESULTS / "catchments" / f"{name}, {kind}.json", work))
            sums, count = table.groupby("block").sum(), table.groupby("block").size().to_numpy()
            ratios = [band(sums[f"mean {t}"].to_numpy(), count / t) for t in PERIODS]
            sites = [f"{table[f'sites {t}'].mean() * t:.2f}" for t in PERIODS]
            whole = [f"{table.query('whole == 1')[f'mean {t}'].mean() * t:.2f}" for t in PERIODS]
            print(f"{name}, {kind}:", *ratios, "| sites", *sites, "| no gaps", *whole, flush=True)


def floods() -> None:
    """Joint 10-year floods of the Danube, against the 428 events of Asadi et al. (2015)."""
    fit, folder = events_of("Danube, summer, 9 days"), SHARED / "data" / "danube"
    published = pd.read_csv(folder / "events.csv", index_col="year")[fit.sites]
    river = pd.read_csv(folder / "stations.csv", index_col="station")["river"][fit.sites].to_numpy()
    levels, years = msp.return_level(fit.margins, 10), published.index.nunique()
    # By rank, a gauge's 10-year flood is passed in as many events as its fitted level should be.
    rate = -np.log1p(-1 / 10)
    passed = {
        "fitted levels": published > levels.values,
        "ranks": published.rank(ascending=False, method="first") <= round(rate * years),
    }
    first, second = np.triu_indices(len(river), 1)
    pairs = [[fit.sites[a], fit.sites[b]] for a, b in zip(first, second, strict=True)]

    def work() -> Rows:
        options = {"simulations": 10_000, "random_seed": 1}
        return [{"p": float(msp.exceedance_probability(fit, p, levels, **options))} for p in pairs]

    chance = pd.DataFrame(kept(RESULTS / "floods.json", work))["p"].to_numpy()
    for words, chosen in (
        ("one river", river[first] == river[second]),
        ("two", river[first] != river[second]),
    ):
        print(f"{chosen.sum()} pairs on {words}: the model gives {chance[chosen].mean():.4f}")
        for how, flags in passed.items():
            both = pd.DataFrame(
                flags.to_numpy()[:, first] & flags.to_numpy()[:, second], flags.index
            )
            share = both.groupby("year").any().to_numpy()[:, chosen].mean(1)
            print(f"  published, by {how}, in %:", band(100 * share, np.ones(years)))


def footprint(name: str, fold: int) -> Rows:
    """A fifth of the gauges are left out, and simulated as points beside the rest."""
    blocks = blocks_of(name)
    out = np.random.default_rng(0).permutation(blocks.sizes["site"]) % 5 == fold
    fit = msp.fit_events(margins_of(blocks.isel(site=~out)), NETWORKS[name][3])
    priors = dict.fromkeys(["mu_Intercept", "log_sigma_Intercept"], msp.Spatial())
    draws = fit.sample(priors, 1, method="laplace", draws=100, chains=1, progressbar=False)
    # One draw, so that each place has one law, and its ranks are its own return levels.
    one = draws.posterior.isel(draw=[0])
    one = one.to_dataset() if isinstance(one, xr.DataTree) else one
    points = blocks["site"].to_dataframe().drop(columns="site")
    at = {"gmst": 0.5} if "gmst" in blocks else None
    catalogue = msp.simulate(fit, 3000, at, one, points=points, random_seed=fold).values
    record = blocks["daily"]
    if at:
        record = record - fit.margins.params["mu_gmst"] * blocks["gmst"]
    record = record.transpose("block", "day", "site").values
    present, rows = blocks["maxima"].notnull().values, []
    partners = distances(blocks).argsort(1)[:, 1:6]
    for per_block in (0.5, 0.1):
        modelled = catalogue > np.quantile(catalogue, 1 - per_block * 3000 / len(catalogue), axis=0)
        days = np.isfinite(record).sum((0, 1))
        shares = 1 - per_block * present.sum(0) / days
        seen = record > [np.nanquantile(record[..., k], q) for k, q in enumerate(shares)]
        for site in np.flatnonzero(out):
            for other in partners[site]:
                both = (seen[..., site] & seen[..., other]).sum(1)
                each = (seen[..., site].sum(1) + seen[..., other].sum(1)) / 2
                each = each * (present[:, site] & present[:, other])
                share = (modelled[:, site] & modelled[:, other]).sum() / modelled[:, site].sum()
                about = {"per_block": per_block, "points": bool(out[other])}
                rows.append(about | {"seen": both.tolist(), "modelled": (share * each).tolist()})
    return rows


def footprints() -> None:
    """Joint exceedances of a left-out gauge and its five nearest: modelled over seen."""
    for name in FOOTPRINTS:
        folds = (
            kept(RESULTS / "footprints" / f"{name}, {k}.json", lambda n=name, k=k: footprint(n, k))
            for k in range(5)
        )
        table = pd.DataFrame([row for rows in folds for row in rows])
        found = [
            band(np.sum([*part["modelled"]], 0), np.sum([*part["seen"]], 0))
            for part in (*(p for _, p in table.groupby("per_block")), table[table["points"]])
        ]
        print(
            f"{int(np.sum([*table.query('per_block == 0.1')['seen']]))} seen at 10 years in",
            end=" ",
        )
        print(
            f"{name}: 10-year {found[0]}, 2-year {found[1]}, both left out {found[2]}", flush=True
        )


#: Dependence lasts in the first two, and fades in the others.
KINDS = "max-stable storms", "Student", "Gaussian", "inverted max-stable"
SITES, BLOCKS, EACH, PERIOD, TRUE_BLOCKS = 10, 50, 50, 50, 12_000
XY = np.random.default_rng(22).uniform(0, 150, (SITES, 2))
SIZE = np.random.default_rng(23).lognormal(0, 0.2, SITES)


def rain(kind: str, blocks: int, rng: np.random.Generator) -> np.ndarray:
    """(block, day, site). In the Gaussian and Student kinds, weather lasts from day to day."""
    shape = blocks, weather.DAYS, SITES
    if kind == "max-stable storms":
        z = weather.frechet_days("storms", XY, blocks, rng)
    elif kind == "inverted max-stable":
        family = msp.Inverted(msp.BrownResnick(range=300, smoothness=1))
        z = family.simulate(XY, blocks * weather.DAYS, rng).reshape(shape) / weather.DAYS
    else:
        noise = rng.standard_normal(shape) @ np.linalg.cholesky(np.exp(-cdist(XY, XY) / 300)).T
        scores = lfilter([np.sqrt(1 - 0.4**2)], [1, -0.4], noise, axis=1)
        if kind == "Student":
            above = stats.t.sf(scores / np.sqrt(rng.chisquare(4, (*shape[:2], 1)) / 4), 4)
        else:
            above = stats.norm.sf(scores)
        z = -1 / (weather.DAYS * np.log1p(-above))
    return (SIZE * from_frechet(z, *weather.RAIN)).clip(0)


def truth(kind: str) -> float:
    def work() -> Rows:
        rng = np.random.default_rng(1)
        parts = [rain(kind, 1000, rng).mean(2).max(1) for _ in range(TRUE_BLOCKS // 1000)]
        return [{"level": np.quantile(np.concatenate(parts), 1 - 1 / PERIOD)}]

    return kept(RESULTS / "truth" / f"{kind}.json", work)[0]["level"]


def network(kind: str, seed: int) -> tuple[np.ndarray, msp.EventFit]:
    values = rain(kind, BLOCKS, np.random.default_rng([KINDS.index(kind), seed])).round(1)
    return values, msp.fit_events(margins_of(weather.as_blocks(values, XY, "mm")))


def estimates(kind: str, seed: int) -> Rows:
    values, fit = network(kind, seed)
    draws = fit.bootstrap(100, seed, progressbar=False)
    options = {"progressbar": False, "random_seed": seed}
    ends = msp.interval(
        msp.areal_level(fit, PERIOD, draws=draws, simulations=1500, **options)["level"]
    )
    mean = margins_of(weather.as_blocks(values.mean(2, keepdims=True), XY[:1], "mm"))
    found = {
        "events": msp.areal_level(fit, PERIOD, simulations=10_000, **options)["level"],
        "direct": msp.return_level(mean, PERIOD),
        **ends[["lower", "upper"]],
    }
    return [{name: value.item() for name, value in found.items()}]


def each_network(folder: str, work: Callable[[str, int], Rows]) -> pd.DataFrame:
    rows = [
        kept(RESULTS / folder / f"{kind}, {seed}.json", lambda k=kind, s=seed: work(k, s))[0]
        | {"kind": kind}
        for seed in range(EACH)
        for kind in KINDS
    ]
    table = pd.DataFrame(rows)
    return pd.concat([table, table.assign(kind="all")]).assign(
        truth=[*table["kind"].map(truth)] * 2
    )


def simulated() -> None:
    """Intervals for the 50-year level of the mean, and its error beside that of a direct fit."""
    for kind, part in each_network("levels", estimates).groupby("kind", sort=False):
        low, high = (part["upper"] < part["truth"]).mean(), (part["lower"] > part["truth"]).mean()
        errors = {name: part[name] / part["truth"] - 1 for name in ("events", "direct")}
        words = [
            f"{n} bias {e.mean():+.1%}, RMSE {(e**2).mean() ** 0.5:.1%}" for n, e in errors.items()
        ]
        print(f"{kind}: cover {1 - low - high:.1%} ({low:.1%} too low);", "; ".join(words))


def size() -> None:
    """How often the check rejects."""

    def work(kind: str, seed: int) -> Rows:
        check = msp.checks.events(network(kind, seed)[1], n=19, random_seed=seed, progressbar=False)
        return [{"rejected": bool(check["rejected"])}]

    print(each_network("size", work).groupby("kind", sort=False)["rejected"].mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore", msp.MspWarning)
    studies = {f.__name__: f for f in (margins, catchments, floods, footprints, simulated, size)}
    for study in sys.argv[1:] or studies:
        studies[study]()
