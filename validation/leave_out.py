"""Each California station in turn is left out, and predicted from the others.

    python -m validation.leave_out [--nuts 41]

All four terms have `Spatial` priors. The first `--nuts` stations use `fit.sample`. For the others
the likelihood is replaced by its normal approximation, term by term. Prediction is
`predict_margins`' own either way.
"""

import argparse
import json
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

import pymc_msp as msp
from benchmarks.workloads import california
from pymc_msp.estimation import calibration
from pymc_msp.posterior.model import evidence

from .gaussian import shared_draws

FORMULA, AT, DRAWS = "(1 + soi | site)", {"soi": [0, 1]}, 400


def approximate_draws(fit: msp.Fit, rng: np.random.Generator) -> xr.Dataset:
    estimate, sites = fit._estimate, fit.blocks["site"].values.tolist()
    adjusted, plane = (
        calibration.margin_adjustment(estimate, list(fit.params)),
        calibration.site_plane(estimate),
    )
    draws = {}
    for name, at in estimate.positions().items():
        data = evidence(adjusted, "curvature", at, estimate, plane)
        draws |= shared_draws({name: data}, data.covariance, "Spatial", DRAWS, rng)
    variables = {n: (("chain", "draw", "site")[: v.ndim + 1], v[None]) for n, v in draws.items()}
    settings = dict.fromkeys(fit.params, msp.Spatial()._settings())
    return xr.Dataset(variables, {"site": sites}, {"priors": json.dumps(settings)})


def _quantities(gev: xr.Dataset) -> dict[str, np.ndarray]:
    calm = gev.sel(soi=0)
    values = {
        "location": calm["mu"],
        "SOI slope": gev["mu"].sel(soi=1) - calm["mu"],
        "log scale": np.log(calm["sigma"]),
        "shape": calm["xi"],
    }
    return {name: value.values.ravel() for name, value in values.items()}


def leave_out(whole: msp.Fit, site: str, nuts: bool, rng: np.random.Generator) -> list[dict]:
    others = msp.fit_margins(whole.blocks.drop_sel(site=site), mu=FORMULA)
    if nuts:
        priors = dict.fromkeys(others.params, msp.Spatial())
        draws = others.sample(
            priors, random_seed=rng, chains=1, tune=200, draws=DRAWS, progressbar=False
        )
    else:
        draws = approximate_draws(others, rng)
    point = whole.blocks[["lon", "lat"]].sel(site=[site]).to_dataframe()
    predicted = _quantities(msp.predict_margins(others, AT, draws, points=point, random_seed=rng))
    constant = _quantities(msp.predict_margins(others, AT))
    own = _quantities(msp.predict_margins(whole, AT, sites=site))
    noisy = _quantities(msp.predict_margins(whole, AT, whole.normal_draws(DRAWS, rng), sites=site))
    rows = []
    for name, values in predicted.items():
        # The station's own estimate is not the truth: its error widens the interval it must be in.
        lower, upper = np.quantile(values + noisy[name] - own[name], [0.025, 0.975])
        rows.append(
            {
                "quantity": name,
                "spatial": values.mean() - own[name].item(),
                "constant": constant[name].mean() - own[name].item(),
                "own error": noisy[name].std(),
                "covered": lower <= own[name].item() <= upper,
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nuts", type=int, default=0)
    nuts = parser.parse_args().nuts
    warnings.simplefilter("ignore", msp.MspWarning)
    whole, rows = msp.fit_margins(california(), mu=FORMULA), []
    for k, site in enumerate(tqdm(whole.blocks["site"].values)):
        rows += leave_out(whole, site, k < nuts, np.random.default_rng(k))
    groups = pd.DataFrame(rows).groupby("quantity", sort=False)
    table = groups[["spatial", "constant", "own error"]].agg(lambda e: np.sqrt(np.mean(e**2)))
    print("Root mean square difference from the station's own estimate, and 95% coverage:")
    print(table.assign(coverage=groups["covered"].mean()).round(3))


if __name__ == "__main__":
    main()
