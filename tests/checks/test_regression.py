import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import pymc_msp as msp


def least_check_loss(columns, y, q):
    """The textbook linear programme, on every day."""
    n, k = columns.shape
    equations = sparse.hstack([columns, sparse.eye(n), -sparse.eye(n)])
    cost = np.concatenate([np.zeros(k), np.full(n, q), np.full(n, 1 - q)])
    return linprog(
        cost, A_eq=equations, b_eq=y, bounds=[(None, None)] * k + [(0, None)] * 2 * n
    ).fun


@pytest.mark.parametrize("formula", ["(1 + index | site)", "(1 | site) + index"])
def test_it_minimises_the_check_loss_over_all_days(network, formula):
    blocks = network(0, sites=2, years=12, slope=3)
    # A very wet block, more of whose days lie above the fit than the first pass keeps.
    blocks["daily"][3, 0, :20] += 40
    level = msp.checks.regression_threshold(blocks, formula, 0.97).values
    residual = (blocks["daily"] - level).values
    site, index = (a.ravel() for a in np.broadcast_arrays(
        np.arange(2)[:, None], blocks["index"].values[:, None, None], residual)[:2])  # fmt: skip
    slopes = [index] if "+ index |" not in formula else [index * site, index * (1 - site)]
    best = least_check_loss(
        np.column_stack([site, 1 - site, *slopes]), blocks["daily"].values.ravel(), 0.97
    )
    assert (residual * (0.97 - (residual < 0))).sum() == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-5])
def test_it_finds_a_known_slope_and_feeds_a_fit(network, unit):
    blocks = network(1, sites=3, slope=4)
    blocks = blocks.assign(daily=unit * blocks["daily"], maxima=unit * blocks["maxima"])
    level = msp.checks.regression_threshold(blocks, "(1 + index | site)")
    assert np.polyfit(blocks["index"], level.values / unit, 1)[0] == pytest.approx(4, abs=2.5)
    above = (blocks["daily"] > level.values).sum(["block", "day"])
    assert ((above >= 0.02 * 4600 - 2) & (above <= 0.02 * 4600)).all()
    assert msp.fit_margins(blocks, mu="(1 + index | site)", threshold=level).converged


def test_minima_get_a_level_in_the_datas_units(network):
    blocks = network(2, sites=2)
    upper = msp.checks.regression_threshold(blocks, "1 + index").values
    lower = msp.checks.regression_threshold(blocks.assign_attrs(tail="lower"), "1 + index").values
    np.testing.assert_allclose(lower, -upper)


def test_gaps_and_bad_input(california_blocks):
    blocks = california_blocks.isel(site=slice(5))
    level = msp.checks.regression_threshold(blocks, "(1 + soi | site)").values
    assert level.isnull().any() and (level.isnull() == blocks["maxima"].isnull()).all()
    with pytest.raises(msp.InputError, match="'nao'"):
        msp.checks.regression_threshold(blocks, "1 + nao")
    with pytest.raises(msp.InputError, match="q must"):
        msp.checks.regression_threshold(blocks, "1", 98)
