"""A written report, as its tags, links and words."""

from html.parser import HTMLParser

import pytest

from pymc_msp.report import writing


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def no_drawing(monkeypatch):
    """Pictures take most of a small report's time."""
    monkeypatch.setattr(writing, "_drawn", lambda picture: writing._Drawn("data:,", []))
