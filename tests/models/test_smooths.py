import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.likelihoods.gev import from_frechet
from validation.weather import as_blocks, frechet_days

RNG = np.random.default_rng(0)
XY = RNG.uniform(0, 300, (30, 2))
DAYS = frechet_days("showers", XY, 30, RNG)


def fitted(surface, formula):
    blocks = as_blocks(from_frechet(DAYS, surface(*XY.T), 10, 0.1), XY, "mm")
    return msp.fit_margins(blocks, formula, "1", "1", threshold=0.95)


def shape_error(fit, surface):
    points = pd.DataFrame(np.random.default_rng(1).uniform(40, 260, (100, 2)), columns=["x", "y"])
    found = msp.predict_margins(fit, points=points)["mu"].values
    return np.std(found - surface(points["x"], points["y"]).values)


def wave(x, y):
    return 40 + 5 * np.sin(x / 50)


def hill(x, y):
    return 40 + 12 * np.exp(-((x - 150) ** 2 + (y - 120) ** 2) / 100**2)


@pytest.mark.parametrize(
    ("surface", "smooth", "line"), [(wave, "s(x)", "x"), (hill, "s(x, y)", "x + y")]
)
def test_a_smooth_recovers_what_a_line_cannot(surface, smooth, line, tmp_path):
    bent, straight = fitted(surface, smooth), fitted(surface, line)
    assert shape_error(bent, surface) < shape_error(straight, surface) / 3
    assert bent.clic < straight.clic
    bent.save(tmp_path / "fit.nc")
    again = msp.load(tmp_path / "fit.nc")
    assert shape_error(again, surface) == pytest.approx(shape_error(bent, surface))
    assert again.with_correction().se.equals(bent.with_correction().se)


def test_a_smooth_is_regional():
    with pytest.raises(msp.InputError, match="a smooth is regional"):
        fitted(wave, "(s(x) | site)")
