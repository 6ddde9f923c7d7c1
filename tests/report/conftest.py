import pytest

import pymc_msp as msp
from pymc_msp.report import writing
from tests.report.reading import Page


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    """A report's words, without the time that drawing takes."""
    monkeypatch.setattr(writing, "_drawn", lambda picture: writing._Drawn("data:,", []))
    return lambda fit, **options: (
        Page(msp.write_report(fit, tmp_path / "r.html", random_seed=0, **options)).text
    )
