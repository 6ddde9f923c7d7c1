"""The two worked events of docs/questions.md, run as they are printed."""

import re
from pathlib import Path

import numpy as np
import pytest

import pymc_msp as msp

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "questions.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize(
    ("data", "model", "trend", "detected"),
    [
        ("trentino_tmax", {"mu": "gmst + (1 | site)"}, "mu_gmst", True),
        ("colorado_rain", {"scaling": "gmst"}, "scaling_gmst", False),
    ],
)
def test_from_files_to_a_ratio(shared, tmp_path, monkeypatch, data, model, trend, detected):
    (tmp_path / data).symlink_to(shared / "data" / data)
    (tmp_path / "hadcrut5.csv").symlink_to(shared / "formats/more/hadcrut5_global_annual.csv")
    monkeypatch.chdir(tmp_path)
    code = next(block for block in re.findall(r"```python\n(.*?)```", PAGE, re.S) if data in block)
    assert len(code.splitlines()) < 15
    names = {}
    exec(code, names)
    assert list(tmp_path.glob("*.png"))
    lower = msp.interval(names["found"]["probability_ratio"])["lower"]
    assert np.all((lower > 1) == detected)
    maxima = msp.fit_margins(names["blocks"], xi="1", threshold=msp.Largest(1), **model)
    assert abs(names["fit"].params[trend] - maxima.params[trend]) < maxima.se[trend]
