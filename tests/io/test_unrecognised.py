"""Tables that no provider describes: each is read, or refused with options that read it."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")

DAYS = pd.date_range("2000-01-20", periods=8)
VALUES = [1.5, 0.0, 2.25, 7.0, 3.5, 0.5, 0.0, 4.0]


def rows(spelling):
    return "".join(d.strftime(spelling).format(v) + "\n" for d, v in zip(DAYS, VALUES, strict=True))


def options_in(message):
    found = re.search(r"first_line=(\d+), columns=(\[.*?\])", str(message))
    return {"first_line": int(found[1]), "columns": ast.literal_eval(found[2])}


@pytest.mark.parametrize(
    "text",
    [
        rows("%Y-%m-%d,{}"),
        "gauge,id,7\ngauge,name,Brook\nkind,of,flow\ndata,first,2000-01-20\ndata,last,2000-01-27\n"
        + rows("%Y-%m-%d,{}"),
        "# Made on 2020-01-01\n# 1 date, 2 value, 3 flag\n" + rows("%Y/%m/%d 00:00   {} 1"),
        "Pegel Brook\n\n"
        + rows("B7;%d.%m.%Y;{};gut")
        .replace(".5;", ",5;")
        .replace(".25", ",25")
        .replace(".0;", ";"),
        "a\tb\tc\td\n" + rows("%Y\t%m\t%d\t{}"),
        "a note\n" * 300 + "date,rain\n" + rows("%Y%m%d,{}"),
    ],
    ids=["bare", "keys", "comments", "semicolons", "unknown names", "long notes"],
)
def test_the_options_in_a_refusal_read_the_table(save, text):
    with pytest.raises(msp.InputError, match="data seem to start") as refusal:
        msp.read_daily(save(text))
    options = options_in(refusal.value)
    read = msp.read_daily(save(text), **options)
    assert list(read.indexes["time"]) == list(DAYS)
    assert read.values.ravel().tolist() == VALUES
    if "a note" not in text:
        assert msp.read_daily(save(text), columns=options["columns"]).identical(read)


def test_a_last_note_that_may_be_the_header_is_told(save):
    path = save("gauge,Brook\nriver,Thames\n" + rows("%Y-%m-%d,{}"))
    with pytest.warns(msp.MspWarning, match="may be a note") as said:
        msp.read_daily(path)
    assert msp.read_daily(path, **options_in(said[0].message))["site"] == "records"
    assert msp.read_daily(path, date_column="river")["site"] == "Thames"


@pytest.mark.parametrize("line", [1, 3])
def test_a_mistyped_date_hides_no_rows(save, line):
    text = "Brook\n" + rows("%Y-%m-%d,{}").replace(f"01-{19 + line}", "01-2x")
    with pytest.raises(msp.InputError, match=f"line {line + 1}.* is not a date"):
        msp.read_daily(save(text), columns=["date", "rain"])


def test_the_first_line_alone_finds_the_header_above_it(save):
    path = save("a note\n" * 300 + "date,flow (cfs)\n---,---\n" + rows("%Y-%m-%d,{}"))
    read = msp.read_daily(path, first_line=303)
    assert (read.attrs["units"], read.values.ravel().tolist()) == ("ft3 s-1", VALUES)


def test_the_same_options_read_workbooks_maxima_and_indices(save, tmp_path):
    pd.DataFrame({"a": DAYS, "b": VALUES}).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    years = save("".join(f"{2000 + k} {value}\n" for k, value in enumerate(VALUES)) + "\n", "a.txt")
    notes = save("Brook\n" + "".join(f"{2000 + k};x;{v}\n" for k, v in enumerate(VALUES)))
    for read, path in (
        (msp.read_daily, tmp_path / "a.xlsx"),
        (lambda *a, **k: msp.blocks_from_maxima(*a, **k)["maxima"], years),
        (msp.read_index, notes),
    ):
        with pytest.raises(msp.InputError) as refusal:
            read(path)
        assert read(path, **options_in(refusal.value)).values.ravel().tolist() == VALUES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_line": 50}, "No rows of data"),
        ({"first_line": 0}, "first_line must be"),
        ({"first_line": 2}, "no header above line 2"),
        ({"columns": "date"}, "a list of names"),
        ({"columns": ["date", "rain"]}, r"3 cells, and columns= names 2.*\['date', 'value', ''\]"),
    ],
)
def test_options_that_do_not_fit_are_named(save, options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.read_daily(save(rows("%Y-%m-%d,{},A")), **options)


@pytest.mark.parametrize("comment", ["#", "# ", "# mm, as measured", "#  Bm ... not known", "#dBZ"])
def test_comments_below_the_header_are_skipped(save, comment):
    read = msp.read_daily(save(f"# date,rain\n{comment}\n" + rows("%Y%m%d,{}") + "#\n"))
    assert (read.attrs["units"], read.values.ravel().tolist()) == ("", VALUES)


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("flow_m3s", "m3 s-1"), ("q_m3_s", "m3 s-1"), ("Discharge cumecs", "m3 s-1"),
        ("flow_ft3s", "ft3 s-1"), ("flow_ls", "l s-1"), ("gust_ms", "m s-1"), ("wind_mps", "m s-1"),
        ("gust_kmh", "km h-1"), ("wind_kt", "knots"), ("rain_mm_day", "mm"), ("mm", "mm"),
    ],
)  # fmt: skip
def test_units_run_together_in_a_name(save, name, units):
    read = msp.read_daily(save(f"date,{name}\n" + rows("%Y-%m-%d,{}")))
    assert (read["site"].item(), read.attrs["units"]) == ("records", units)
    assert read.values.ravel().tolist() == VALUES


def test_states_are_no_units(save):
    read = msp.read_daily(save("date,Jackson (MS),Laurel_MD\n" + rows("%Y-%m-%d,{0},{0}")))
    assert read["site"].values.tolist() == ["Jackson (MS)", "Laurel_MD"]


@pytest.mark.parametrize(
    "names",
    [
        "mean,max,min",
        "Mittelwert,Maximum,Minimum",
        "q_m3s,h_cm,t_c",
        "q_mean,q_max,q_min",
        "height,residual,qc_flag",
    ],
)
def test_the_columns_of_one_gauge_are_no_gauges(save, names):
    path = save(f"date,{names}\n" + rows("%Y-%m-%d,{},9,0"))
    with pytest.raises(msp.InputError, match="choose one with variable="):
        msp.read_daily(path)
    assert msp.read_daily(path, variable=names.split(",")[0]).values.ravel().tolist() == VALUES


@pytest.mark.parametrize("text", ["station,year,mm\na,2000,11\n", "year,mm\n2000,11.0\n"])
@pytest.mark.parametrize("variable", [None, "mm"])
def test_maxima_in_a_column_named_mm(save, text, variable):
    maxima = msp.blocks_from_maxima(save(text), variable=variable)["maxima"]
    assert (maxima.item(), maxima.attrs["units"]) == (11, "mm")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"])
def test_the_firsts_of_months_are_not_ambiguous(spelling):
    months = pd.date_range("2000", periods=14, freq="MS")
    index = msp.read_index(pd.DataFrame({"date": months.strftime(spelling), "soi": np.arange(14)}))
    assert index.to_dict() == dict(zip(months, range(14), strict=True))


@pytest.mark.parametrize("other", ["9225", "9225.0", "0009225"])
def test_ids_that_differ_by_leading_zeros_are_told(save, other):
    files = [save(f"station,date,rain\n{site},2000-01-01,1\n", site) for site in ("009225", other)]
    with pytest.warns(msp.MspWarning, match="leading zeros.*009225"):
        msp.read_daily(files)
    with pytest.warns(msp.MspWarning, match="leading zeros"):
        msp.blocks_from_maxima(save(f"station,year,rain\n009225,2000,1\n{other},2001,1\n"))


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("date,rain\n2000-02-30,1\n", {"calendar": "360_day"}, [1]),
        (
            "gauge name,date,rain\na,2000-01-01,1\nb,2000-01-01,2\n",
            {"site_column": "gauge name"},
            [1, 2],
        ),
        ("year,noted,rain\n2000,20000101,1\n", {"date_column": "noted"}, [1]),
        ("date,tmax,tmin\n2000-01-01,2,1\n", {"variable": "tmin"}, [1]),
        ("date,Rain,Oak,Elm\n2000-01-01,1,2,3\n", {"wide": True}, [1, 2, 3]),
        ("site,date,rain\nОмск,2000-01-01,1\n".encode("cp1251"), {"encoding": "cp1251"}, [1]),
        ("date,rain (pts)\n2000-01-01,100\n", {"units": "0.01 in"}, [25.4]),
    ],
)
def test_an_option_that_is_named_without_a_value_works(save, content, options, values):
    with pytest.raises((msp.InputError, msp.MspWarning), match=f"{next(iter(options))}="):
        msp.read_daily(save(content))
    assert msp.read_daily(save(content), **options).values.ravel().tolist() == values
