"""Tables that a careless reader gets wrong, and the advice that it gives."""

import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.io.tables import delimited

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")


def long(values, column="rain_mm", site="A"):
    days = pd.date_range("2000", periods=len(values))
    return pd.DataFrame({"station": site, "date": days, column: values})


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("Plzeň", "cp1250"), ("Αθήνα", "cp1253")]
)
def test_another_code_page_is_told_and_the_advice_works(save, name, encoding):
    path = save(long([1, 2], site=name).to_csv(index=False), encoding=encoding)
    with pytest.warns(msp.MspWarning, match="If that is garbled, give its encoding="):
        msp.read_daily(path)
    assert msp.read_daily(path, encoding=encoding)["site"].item() == name
    stations = save(f"id,name,lon,lat\nA,{name},1,2\n", "sites.csv", encoding)
    with pytest.warns(msp.MspWarning, match="sites.csv is not Unicode"):
        msp.read_daily(long([1]), stations)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["Tromsø", "Åre", "Cœuvres – Île"])
def test_an_accent_deep_in_a_file(save, name, encoding):
    text = pd.concat([long(np.ones(5000)), long([2], site=name)]).to_csv(index=False)
    with pytest.warns(match=name) if encoding == "cp1252" else nullcontext():
        assert msp.read_daily(save(text, encoding=encoding)).sel(site=name)[0] == 2


def test_a_western_file_without_accented_names_needs_no_word(save):
    path = save(long([1, 2], "Tmax (°C)").to_csv(index=False), encoding="cp1252")
    assert msp.read_daily(path).attrs["units"] == "degC"


@pytest.mark.parametrize(
    "text",
    [
        "site,date,rain\nChico,20000101,1\nCHICO,20000102,1",
        "date,Åre,åre\n20000101,1,2",
        "date,Los Osos,LosOsos.\n20000101,1,2",
    ],
)
def test_ids_that_differ_in_case_are_told(save, text):
    with pytest.warns(msp.MspWarning, match="differ only in case"):
        msp.read_daily(save(text))


@pytest.mark.parametrize(
    ("column", "code"),
    [("level_m", -9998), ("tmin_degC", -3276.8), ("level_m", 6999), ("tmax", -88.8)],
)
def test_an_odd_code_is_told_and_the_advice_works(column, code):
    values = 10 + np.random.default_rng(0).gumbel(0, 2, 400).round(1)
    values[[5, 300]] = code
    with pytest.warns(msp.MspWarning, match="site A on 2000-01-06") as told:
        msp.read_daily(long(values, column))
    advice = float(re.search(r"missing=(\S+) ", str(told[0].message))[1])
    assert msp.read_daily(long(values, column), missing=advice).count() == 398
    assert msp.read_daily(long(values, column), missing=[]).count() == 400


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("pressure (hPa)", [1013.2, 999.9, 1020]),
        ("flow (cfs)", [400, 9800, 9999]),
        ("flow (cfs)", [*range(100), 900, 5000]),
    ],
)
def test_ordinary_values_and_floods_are_no_codes(column, values):
    np.testing.assert_array_equal(msp.read_daily(long(values, column))[:, 0], values)


def test_two_like_codes_do_not_vouch_for_each_other():
    with pytest.raises(msp.InputError, match=r"missing=-999\.9"):
        msp.read_daily(long([1, -999, -999.9], "tmin"))


@pytest.mark.parametrize("footer", ["end data\n", "\nSource: the office,,\nPrinted in 2020\n"])
def test_footers(save, footer):
    daily = msp.read_daily(save(long([1, 2]).to_csv(index=False) + footer))
    assert daily.values.ravel().tolist() == [1, 2]


@pytest.mark.parametrize("header", ["Year,DOY,Rain", "yr,Day of year,A"])
def test_year_and_day_of_year(save, header):
    rows = [
        f"{y},{d},{d if y == 2000 or d < 366 else ''}" for y in (1999, 2000) for d in range(1, 367)
    ]
    daily = msp.read_daily(save("\n".join([header, *rows])))
    assert list(daily.indexes["time"]) == list(pd.date_range("1999", "2000-12-31"))
    np.testing.assert_array_equal(daily[:, 0], daily["time"].dt.dayofyear)
    with pytest.raises(msp.InputError, match="line 2: there is no day 366 among the 365"):
        msp.read_daily(save(f"{header}\n1999,366,5\n"))


@pytest.mark.parametrize("columns", ["prcp_mm", "A,B"])
@pytest.mark.parametrize("code", ["-99.9", "-999.00"])
def test_months_padded_to_31_days_by_following_the_advice(save, columns, code):
    rows = [
        f"2001,{m},{d}" + f",{1 if d <= length else code}" * len(columns.split(","))
        for m, length in ((1, 31), (2, 28), (3, 31), (4, 30))
        for d in range(1, 32)
    ]
    path = save("\n".join([f"year,month,day,{columns}", *rows]))
    with pytest.raises(msp.InputError, match="pads its month, give its code as missing="):
        msp.read_daily(path)
    daily = msp.read_daily(path, missing=float(code))
    assert daily.sizes["time"] == 120 and (daily == 1).all()


@pytest.mark.parametrize("row", [0, 224, 225, 226, 299, 300, 301])
@pytest.mark.parametrize("first", ["1", "T"])
def test_a_bare_decimal_comma_is_refused_anywhere_in_a_chunk(save, monkeypatch, row, first):
    monkeypatch.setattr(delimited, "CHUNK_CELLS", 300)
    cells = [first, *["1"] * 400]
    cells[row] = "12,5"
    text = long(cells).to_csv(index=False).replace('"', "")
    with pytest.raises(msp.InputError, match=f"line {row + 2} has more fields"):
        msp.read_daily(save(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,rain\n01/02/2000,1\n02/02/2000,2", 1),
        ("date;rain\n2000-01-01;1,234", 1234),
        ("date,rain\n2000-01-01,?\n2000-01-02,2", 2),
        ("date,rain\n2000-01-01,-999\n2000-01-02,2", 2),
        ("date,rain\n2000-01-01,-2.5\n2000-01-02,2", 2),
        ("date,rain_in\n2000-01-01,99.99\n2000-01-02,1", 25.4),
        ("date,tmax\n2000-01-01,T\n2000-01-02,2", 2),
        ("STATION,DATE,PRCP\nUSC00000001,2000-01-01,1", 25.4),
        ("STAID,SOUID,DATE,RR,Q_RR\n1,2,20000101,15,0", 1.5),
        ("date,rain\n2000-01-01 00:00,3\n2000-01-01 01:00,0", 3),
    ],
)
def test_the_first_option_that_a_refusal_offers_reads_the_file(save, text, expected):
    with pytest.raises(msp.InputError) as error:
        msp.read_daily(save(text))
    name, value = re.search(r"(\w+)=('.*?'|True|-?[\d.]*\d)", str(error.value)).groups()
    option = {name: value == "True" or (value.strip("'") if "'" in value else float(value))}
    assert msp.read_daily(save(text), **option).dropna("time")[0, 0] == expected
