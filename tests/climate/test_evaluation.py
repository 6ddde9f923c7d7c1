import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_msp as msp


def fitted(mu, sigma, xi, years=1000, units="degC", **model):
    """To a sample without chance in it."""
    chances = np.random.default_rng(1).permutation((np.arange(years) + 0.5) / years)
    maxima = pd.Series(stats.genextreme(-xi, mu, sigma).ppf(chances), range(1000, 1000 + years))
    return msp.fit_margins(msp.blocks_from_maxima(maxima, units=units), **model)


def test_verdicts():
    observed = fitted(30, 1.5, -0.2, years=70)
    models = {
        "cold": fitted(298, 1.5, -0.2, units="K"),
        "short": fitted(30, 1.9, -0.2, years=70),
        "calm": fitted(30, 0.8, -0.2),
        "heavy": fitted(30, 1.5, 0.2),
    }
    table = msp.evaluate_model(observed, models)
    assert table["verdict"].tolist() == ["", "good", "reasonable", "bad", "bad"]
    assert table["reason"].tolist()[3:] == ["spread is too low", "shape is too high"]
    assert table.loc["calm", ["shape", "spread"]].tolist() == pytest.approx([-0.2, 0.8], abs=0.01)
    own = observed.summary().iloc[-1]
    assert table.loc["observations", "shape_lower"] == pytest.approx(own["lower"], abs=0.01)


def test_the_spread_of_an_amount_is_relative_to_its_size():
    observed = fitted(40, 10, 0.1, 70, "mm", mu_link="log")
    drizzle = fitted(2, 0.5, 0.1, units="cm")
    row = msp.evaluate_model(observed, drizzle).loc["model"]
    assert (row["verdict"], row["spread"]) == ("good", pytest.approx(0.25, abs=0.01))
    with pytest.raises(msp.InputError, match="cm and mm"):
        msp.evaluate_model(fitted(40, 10, 0.1, 70, "mm"), drizzle)
