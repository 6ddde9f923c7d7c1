import io
import sys

import pytest

from pymc_msp.progress import progress_bar


@pytest.mark.parametrize("terminal", [False, True])
def test_a_bar_shows_on_a_terminal_and_never_in_a_log(terminal, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    assert list(progress_bar(range(3), "Work")) == [0, 1, 2]
    assert ("Work" in stream.getvalue()) == terminal
