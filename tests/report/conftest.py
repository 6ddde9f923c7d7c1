import pytest

import pymc_msp as msp
from tests.report.reading import Page, no_drawing  # noqa: F401


@pytest.fixture
def text_of(tmp_path, no_drawing):  # noqa: F811
    """A report's words."""
    return lambda fit, **options: (
        Page(msp.write_report(fit, tmp_path / "r.html", random_seed=0, **options)).text
    )
