import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

MONTHS = pd.date_range("1950-01", periods=24, freq="MS")
VALUES = [round(0.25 * i - 3, 2) for i in range(23)]
NAMES = [f"{month:%b}" for month in MONTHS[:12]]


def by_year(code, separator=" ", annual=()):
    cells = [*map(str, VALUES), code]
    return "".join(
        separator.join([str(1950 + i), *cells[12 * i :][:12], *annual]) + "\n" for i in (0, 1)
    )


def by_month(header, spelling, code=""):
    rows = (
        month.strftime(spelling) + str(v) for month, v in zip(MONTHS, [*VALUES, code], strict=True)
    )
    return header + "\n".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        "1950 1951\n" + by_year("-9.9") + "-9.9\n1950 to 1951, by 12 months\n",
        by_year("-99.99", annual=["0.5"]),
        by_year(""),
        "YEAR " + " ".join(NAMES) + "\n" + by_year("-999.9").replace(" -", "-"),
        "Year," + ",".join(NAMES) + ",Annual\n" + by_year("", ",", ["0.5"]),
        by_month("year,month,soi\n", "%Y,%m,", "-999"),
        by_month("Year;Month;SOI\n", "%Y;%B;").replace(".", ","),
        by_month("Southern Oscillation\nDate,Value\n", "%Y%m,", "99.99"),
        by_month("time,index\n", "%Y-%m-15,"),
        by_month("month,soi\n", "%b %Y,"),
        by_month("", "%Y  %m  ", "-99.9"),
    ],
    ids=range(11),
)
def test_layouts(save, text):
    index = msp.read_index(save(text))
    np.testing.assert_array_equal(index, [*VALUES, np.nan])
    assert index.index.equals(MONTHS)


def test_numbers_that_only_resemble_codes_are_kept():
    table = pd.DataFrame(
        {"year": 1950, "month": [1, 2, 3], "troup": [-9.9, 12, -20], "slp": [999.9, 1003, 1010]}
    )
    assert msp.read_index(table, variable="troup").tolist() == [-9.9, 12, -20]
    assert msp.read_index(table, variable="slp").tolist() == [999.9, 1003, 1010]


def test_a_daily_index_stays_daily(save):
    index = msp.read_index(save("date,nao\n2000-01-01,1\n2000-01-03,2\n"))
    np.testing.assert_array_equal(index, [1, np.nan, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1950 1990\n" + by_year("1"), "cut short"),
        (by_year("1").replace(" -2.5", ""), "line 1 is not a year and twelve numbers"),
        (by_year("x"), "line 2 is not a year and twelve numbers"),
        (by_year("1") * 2, "line 3 repeats year 1950"),
        (by_year("-9.99"), "missing=-9.99"),
        ("North\n" + by_year("1") + "South\n" + by_year("1"), "'North', 'South'. Choose one"),
        ("year,month,a,b\n1950,1,1,2", "a, b. Choose one with variable="),
        ("year,month,a\n1950,1,1\n1950,1,2", "both 1 and 2 for 1950-01"),
        ("year,month,a\n1950,13,1", "line 2, column 'month'"),
        ("year,a\n1950,1", "has no months"),
    ],
    ids=range(10),
)
def test_faults_are_named(save, text, message):
    with pytest.raises(msp.InputError, match=message):
        msp.read_index(save(text))
