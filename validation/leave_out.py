"""Each Colorado station in turn is left out, and its 50-year level predicted from the others.

    python -m validation.leave_out

Every term has the prior `Spatial("1 + elevation_m")`, sampled by `method="laplace"`.

The station's own estimate is not the truth, so the interval that it must lie in allows for its
error, in two ways: by its own sandwich, which is too small where its ξ came out low; and by
refitting records that are simulated from the prediction.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

import pymc_msp as msp
from pymc_msp.likelihoods.gev import from_frechet

from .regions import MEAN, margins
from .resuming import Rows, kept
from .weather import DAYS, as_blocks

PERIOD, DRAWS, SEASON_DAYS = 50, 1000, 214


def as_estimated(gev: xr.Dataset, blocks: int, rng: np.random.Generator) -> np.ndarray:
    """The level that a record of this length would give, were each of the draws the truth."""
    mu, sigma, xi = (gev[name].values.ravel() for name in ("mu", "sigma", "xi"))
    z = 1 / (DAYS * rng.standard_exponential((blocks, DAYS, len(mu))))
    records = as_blocks(from_frechet(z, mu, sigma, xi), np.zeros((len(mu), 2)), "")
    # As many exceedances in a season as the real fit has.
    fit = msp.fit_margins(records, threshold=1 - 0.02 * SEASON_DAYS / DAYS, bad_sites="drop")
    return msp.return_level(fit, PERIOD).values


def leave_out(whole: msp.Fit, site: str, seed: int) -> Rows:
    rng, blocks = np.random.default_rng(seed), whole.blocks.drop_sel(site=site)
    others = msp.fit_margins(blocks)
    priors = dict.fromkeys(others.params, msp.Spatial(MEAN))
    options = {"chains": 1, "draws": DRAWS, "progressbar": False, "random_seed": rng}
    draws = others.sample(priors, method="laplace", **options)
    point = whole.blocks[["lon", "lat", "elevation_m"]].sel(site=[site]).to_dataframe()
    predicted = msp.return_level(others, PERIOD, draws=draws, points=point, random_seed=rng).values
    regional = msp.fit_margins(blocks, mu="1", sigma="1", xi="1")
    own = msp.return_level(whole, PERIOD, sites=site).item()
    noisy = msp.return_level(whole, PERIOD, draws=whole.normal_draws(DRAWS, rng), sites=site).values
    lower, upper = np.quantile(predicted.ravel() * noisy.ravel() / own, [0.025, 0.975])
    plain = np.quantile(predicted, [0.025, 0.975])
    gev = msp.predict_margins(others, draws=draws, points=point, random_seed=rng)
    years = int(whole.blocks["maxima"].sel(site=site).count())
    simulated = np.quantile(as_estimated(gev, years, rng), [0.025, 0.975])
    return [
        {
            "Spatial": np.median(predicted) - own,
            "one regional GEV": msp.return_level(
                regional, PERIOD, sites=blocks["site"].values[0]
            ).item()
            - own,
            "mean of the others": msp.return_level(others, PERIOD).mean().item() - own,
            "own error": noisy.std(),
            "covered": float(plain[0] <= own <= plain[1]),
            "covered with own error": float(lower <= own <= upper),
            "covered with simulated error": float(simulated[0] <= own <= simulated[1]),
        }
    ]


def main() -> None:
    whole, folder, rows = margins("Colorado"), Path("build/leave_out"), []
    for k, site in enumerate(tqdm(whole.blocks["site"].values)):
        rows += kept(folder / f"{k}.json", partial(leave_out, whole, site, k))
    table = pd.DataFrame(rows)
    coverage = table.filter(like="covered")
    print("Root mean square difference from the station's own estimate, in mm:")
    print(((table.drop(columns=coverage.columns) ** 2).mean() ** 0.5).round(1).to_string())
    print(coverage.mean().round(3).to_string())


if __name__ == "__main__":
    main()
