"""Studies that keep each result as it comes, and so resume where they stopped."""

import json
import logging
import warnings
from collections.abc import Callable
from pathlib import Path

import pymc_msp as msp

Rows = list[dict]


def kept(path: Path, work: Callable[[], Rows]) -> Rows:
    """The rows in `path`, which `work` makes, quietly, if they are not there yet."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        logging.disable(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", msp.MspWarning)
            rows = work()
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(rows))
        partial.replace(path)
    return json.loads(path.read_text())
