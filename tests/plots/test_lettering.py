import warnings

import matplotlib
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

from pymc_msp.plots.lettering import letter, plain


@pytest.fixture(autouse=True)
def only_matplotlibs_fonts(monkeypatch):
    own = matplotlib.get_data_path()
    fonts = [font for font in font_manager.fontManager.ttflist if font.fname.startswith(own)]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", fonts)


@pytest.mark.parametrize(
    ("site", "name", "title"),
    [
        ("A", "Москва", "Москва"),
        ("A", "Ⓐ ridge", "Ⓐ ridge"),  # in STIX, but not in the default font
        ("47662", "東京", "47662"),
        ("東京", "", "Site 2"),
        ("A", "दिल्ली", "A"),
        ("A", "$^$", r"\$^\$"),
    ],
)
def test_a_name_is_drawn_or_replaced(site, name, title):
    ax = Figure().subplots()
    letter(ax.set_title("", loc="left"), name or site, site, "Site 2")
    with warnings.catch_warnings(action="error"):
        ax.figure.draw_without_rendering()
    assert ax.get_title("left") == title


def test_other_text_keeps_what_can_be_drawn():
    assert plain("Effect of 気温 on μ") == "Effect of … on μ"
