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
    assert list(index.index) == list(MONTHS)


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
        ("year,a\n1950,1\n1950,2", "both 1 and 2 for 1950\\."),
    ],
    ids=range(10),
)
def test_faults_are_named(save, text, message):
    with pytest.raises(msp.InputError, match=message):
        msp.read_index(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "Time,Anomaly (deg C),Lower confidence limit (2.5%)\n2000,0.5,0\n2002,-0.25,-1\n",
        "# annual mean\n 2000 0.5\n 2001 -999.9\n 2002 -0.25\n",
        "Year;gmst\n2002;-0,25\n2000;0,5\n",
        "# CO2\n# year  mean  unc\n 2000 0.5 0.12\n 2002 -0.25 0.12\n",
    ],
)
def test_annual_series_are_covariates_by_year(save, record, text):
    index = msp.read_index(save(text))
    assert index.index.tolist() == [2000, 2001, 2002]
    np.testing.assert_array_equal(index, [0.5, np.nan, -0.25])
    blocks = msp.make_blocks(record("2002-01-01", "2002-12-31"), covariates={"gmst": index})
    assert blocks["gmst"].item() == -0.25


def test_smoothing_is_centred_and_shrinks_at_the_ends():
    annual = pd.DataFrame({"year": range(2000, 2006), "t": [1, 2, 6, 7, np.nan, 11]})
    expected = [1.5, 3, 4, 5, np.nan, 9]
    np.testing.assert_allclose(msp.read_index(annual, smooth=4), expected)
    monthly = pd.concat(annual.assign(month=m, t=annual["t"] + m) for m in range(1, 13))
    smoothed = msp.read_index(monthly, smooth=4).to_numpy().reshape(6, 12)
    np.testing.assert_allclose(smoothed, np.add.outer(expected, range(1, 13)))
    with pytest.raises(msp.InputError, match="smooth must be a whole number"):
        msp.read_index(annual, smooth=0.5)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Year," + ",".join(NAMES) + ",J-D\n" + by_year("***", ",", ["0.5"]), "J-D"),
        (by_year("-99.99", annual=["0.5"]), "annual"),
    ],
)
def test_a_named_column_is_read_and_an_unknown_one_refused(save, text, name):
    assert msp.read_index(save(text), variable=name).to_dict() == {1950: 0.5, 1951: 0.5}
    with pytest.raises(msp.InputError, match=f"no 'nonsense'.*{name}"):
        msp.read_index(save(text), variable="nonsense")


@pytest.mark.parametrize(
    ("text", "variable", "last"),
    [
        (
            "column 1: Year\nyyyy mm NAO EP/NP PNA  Expl. Var.\n\n"
            "1950 11  -1.26 0.5 -1.36 54.0\n1950 12  -1.02-99.90  0.02 60.1\n",
            "EP/NP",
            "1950-12-01",
        ),
        ("YR   MTH   ANOM\n2020   8   0.5\n2020   9   -99.9\n", None, "2020-09-01"),
        ("1950  1  1  0.500\n1950  1  2-99.000\n", None, "1950-01-02"),
        ("# daily\n19500101  0.5\n19500102 -999.9\n", None, "1950-01-02"),
    ],
)
def test_daily_and_teleconnection_tables(save, text, variable, last):
    index = msp.read_index(save(text), variable=variable)
    np.testing.assert_array_equal(index, [0.5, np.nan])
    assert index.index[-1] == pd.Timestamp(last)
