import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

ENDS = ["estimate", "lower", "upper"]
MODELS = pd.DataFrame([[9, 3, 40], [20, 8, 70]], ["A", "$B"], ENDS)


def test_each_bar_spans_its_interval():
    found = msp.synthesis(pd.DataFrame([[30, 4, 900]], ["ERA5"], ENDS), MODELS)
    ax = msp.plots.synthesis(found)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["ERA5", "Observations", "A", r"\$B", "Models", "Synthesis"]
    bars = sorted(ax.patches, key=lambda bar: bar.get_y())
    spans = [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in bars]
    np.testing.assert_allclose([spans[2], spans[-1]], [(3, 40), found.loc["synthesis", ENDS[1:]]])
    assert ax.get_xscale() == "log"


def test_an_infinite_end_is_an_arrow():
    seen = pd.DataFrame([[np.inf, 4, np.inf]], ["ERA5"], ENDS)
    ax = msp.plots.synthesis(msp.synthesis(seen, MODELS, method="posterior", random_seed=1))
    arrows = next(line for line in ax.lines if line.get_marker() == ">")
    assert arrows.get_ydata()[0] == ax.get_yticks()[0]
    with pytest.raises(msp.InputError, match="result of synthesis"):
        msp.plots.synthesis(MODELS)
