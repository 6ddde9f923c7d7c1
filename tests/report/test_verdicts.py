"""Each verdict is about the numbers that stand beside it."""

import re

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")

POOLED = {"mu_Intercept": msp.Pooled(), "log_sigma_Intercept": msp.Pooled()}
DRAWS = {
    "normal": lambda fit: fit.normal_draws(200, 0),
    "bootstrap": lambda fit: fit.bootstrap(40, 0),
    "laplace": lambda fit: fit.sample(POOLED, random_seed=0, method="laplace", draws=100),
    "nuts": lambda fit: fit.sample(POOLED, random_seed=0, draws=100, tune=100, chains=2, cores=1),
}


def quoted(text, period):
    return int(re.search(rf"{period}-year levels were passed (\d+) time", text)[1])


@pytest.fixture(scope="module")
def short(demo_blocks):
    """Records so short that priors move the levels far."""
    return demo_blocks.isel(block=slice(16), site=slice(12))


@pytest.mark.parametrize(
    "kind", ["normal", "bootstrap", "laplace", pytest.param("nuts", marks=pytest.mark.slow)]
)
def test_the_counts_are_those_of_the_table_and_the_records(short, text_of, tmp_path, kind):
    fit = msp.fit_margins(short, xi="1", threshold=msp.Largest(1))
    text = text_of(fit, draws=DRAWS[kind](fit), periods=[2, 5, 10], tables=tmp_path)
    levels = pd.read_csv(tmp_path / "return_levels.csv").pivot(columns="site", index="period")
    raw = short["daily"].max("day").to_pandas()
    counts = pd.Series({t: (raw > row).sum().sum() for t, row in levels["estimate"].iterrows()})
    table = pd.read_csv(tmp_path / "exceedance_counts.csv", index_col="period")["observed"]
    assert table[counts.index].tolist() == counts.tolist()
    assert quoted(text, 10) == counts[10] == pd.read_csv(tmp_path / "records.csv")["passed"].sum()
    without_priors = msp.checks.exceedance_counts(fit, [2, 5, 10])["observed"].tolist()
    assert (without_priors == counts.tolist()) == (kind in ("normal", "bootstrap"))


@pytest.mark.parametrize("kind", ["normal", "laplace"])
def test_with_a_covariate_each_year_is_judged_by_its_own_level(short, text_of, tmp_path, kind):
    fit = msp.fit_margins(short, "soi + (1 | site)", xi=-0.1, threshold=msp.Largest(1))
    fit, soi = fit.with_tail("open"), short["soi"].to_series()
    options = {"periods": [10], "at": {"soi": soi.values}, "tables": tmp_path}
    text = text_of(fit, draws=DRAWS[kind](fit), **options)
    levels = pd.read_csv(tmp_path / "return_levels.csv").pivot(columns="site", index="soi")
    levels = levels["estimate"].loc[soi].to_numpy()
    assert quoted(text, 10) == (short["daily"].max("day").values > levels).sum()
    records = pd.read_csv(tmp_path / "records.csv").pivot(columns="site", index="year")
    np.testing.assert_allclose(records["level"], levels)
