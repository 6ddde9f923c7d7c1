"""The command's refusals of files name flags, and those flags read the file."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from pymc_msp import InputError
from pymc_msp.cli.arguments import build_parser
from pymc_msp.cli.console import Console
from pymc_msp.cli.inputs import prepare
from pymc_msp.cli.spelling import in_flags

HOURS = pd.date_range("2001-01-01", "2001-02-01", freq="h", name="date")
RAIN = pd.Series(np.arange(len(HOURS)) % 7 // 4 * 0.5, HOURS, name="rain_mm")
DAYS = RAIN.resample("D").sum()


@pytest.mark.parametrize(
    ("text", "start", "flags"),
    [
        (
            DAYS.to_frame().assign(flag="A").to_csv(header=False),
            "",
            r"--first-line 1 --columns '.*?'",
        ),
        (RAIN.to_csv(), "", "--step 1D"),
        (RAIN.groupby(HOURS.date).cumsum().to_csv(), "--step 1D", "--running-totals"),
    ],
    ids=["no header", "hours", "running totals"],
)
def test_the_flags_in_a_refusal_read_the_file(save, text, start, flags):
    def blocks(more):
        words = [
            "fit",
            str(save(text)),
            *shlex.split(f"--season Jan --method margins {start} {more}"),
        ]
        return prepare(build_parser().parse_args(words), Console(True, False)).blocks

    with pytest.raises(InputError) as refusal:
        blocks("")
    message = in_flags(str(refusal.value))
    assert not re.search(r"\w=|resample|make_blocks", message.replace(str(save(text)), ""))
    assert blocks(re.search(flags, message)[0])["maxima"].item() == DAYS.max()
