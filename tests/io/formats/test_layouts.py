import bz2
import gzip
import io
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pymc_msp as msp
from pymc_msp.io.tables import delimited

NAN = np.nan
CLEAN = """station,date,prcp_mm
007,2000-01-12,0.0
007,2000-01-13,12.5
Île-Nord,2000-01-12,1.25
Île-Nord,2000-01-14,103.0
"""
HEADER, *ROWS = CLEAN.splitlines()
WIDE = "date,007 (mm),Île-Nord (mm)\n2000-01-12,0,1.25\n2000-01-13,12.5,\n2000-01-14,NA,103\n"


def assert_clean(daily):
    assert daily.dims == ("time", "site")
    assert daily["site"].values.tolist() == ["007", "Île-Nord"]
    assert list(daily.indexes["time"]) == list(pd.date_range("2000-01-12", "2000-01-14"))
    np.testing.assert_array_equal(daily, [[0, 1.25], [12.5, NAN], [NAN, 103]])
    assert daily.attrs["units"] == "mm"


def dated(spelling):
    text = CLEAN
    for date in pd.date_range("2000-01-12", "2000-01-14"):
        text = text.replace(f"{date:%Y-%m-%d}", date.strftime(spelling))
    return text


SAVED = {
    "clean": CLEAN,
    "wide": WIDE,
    "wide with an unnamed index": WIDE.removeprefix("date"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "title rows": 'Rain by station, and date\nDate,2024-05-01\nGauges of 5" across\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "a trailing separator": CLEAN.replace("\n", ",\n"),
    "capitals and words": CLEAN.replace(HEADER, "Station ID,DATE,Daily Rainfall (mm)"),
    "a row of units": CLEAN.replace(HEADER, "station,date,prcp\n,,mm"),
    "unsorted": "\n".join([HEADER, *ROWS[::-1]]),
    "joined files": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "an unknown date name": CLEAN.replace("date", "päivä"),
    "year, month and day": dated("%Y,%b,%d").replace("date", "year,month,day"),
    **{
        spelling: dated(spelling)
        for spelling in ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%Y",
                         '"%B %d, %Y"', "%Y-%m-%d 07:00", "%Y-%m-%dT23:00:00-08:00"]
    },
}  # fmt: skip


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(save, name):
    assert_clean(msp.read_daily(save(SAVED[name])))


def test_dataframes():
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"station": str}, parse_dates=["date"])
    before = frame.copy()
    assert_clean(msp.read_daily(frame))
    assert_clean(msp.read_daily(frame.set_index(["date", "station"])))
    wide = frame.pivot(index="date", columns="station", values="prcp_mm").rename_axis(None)
    assert_clean(msp.read_daily(wide.tz_localize("Pacific/Auckland"), units="mm"))
    assert_clean(msp.read_daily(wide / 25.4, units="in").round(12).assign_attrs(units="mm"))
    pd.testing.assert_frame_equal(frame, before)


def test_excel_with_records_and_stations_on_two_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"station": str}, parse_dates=["date"])
    sites = pd.DataFrame({"station": ["007", "Île-Nord"], "x": [1.5, 2], "y": [3, 4]})
    with pd.ExcelWriter(path) as book:
        sites.to_excel(book, sheet_name="Sites", index=False)
        frame.to_excel(book, sheet_name="Rain", index=False, startrow=2, startcol=1)
    daily = msp.read_daily(path, stations=path)
    assert_clean(daily)
    assert daily["x"].values.tolist() == [1.5, 2]
    more = tmp_path / "more.csv"
    more.write_text(HEADER + "\n" + ROWS[0])
    assert_clean(msp.read_daily([path, more], stations=path))
    with pd.ExcelWriter(path, mode="a") as book:
        frame[:1].to_excel(book, sheet_name="Old", index=False)
    with pytest.raises(msp.InputError, match=r"sheets Rain, Old\. Choose with sheet="):
        msp.read_daily(path)
    assert_clean(msp.read_daily(path, sheet="rain"))


def test_one_file_per_station_by_folder_glob_and_list(save):
    paths = [
        save("date,tmax,rain_mm\n2000-01-12,5,0\n2000-01-13,6,12.5\n", "data [1]/007.csv"),
        save("date,rain (cm)\n2000-01-12,0.125\n2000-01-14,10.3\n", "data [1]/Île-Nord.csv"),
    ]
    for path in (paths[0].parent, f"{paths[0].parents[1]}/*/*.csv", paths[::-1]):
        assert_clean(msp.read_daily(path))


@pytest.mark.parametrize("last", ["1.5", "T"])
def test_a_long_file_in_chunks_keeps_numeric_ids_and_late_traces(save, monkeypatch, last):
    monkeypatch.setattr(delimited, "CHUNK_CELLS", 300)
    days = pd.date_range("2000-01-01", periods=250)
    rows = [f"{s},{d:%Y%m%d},{i / 4}" for s in ("010", "007") for i, d in enumerate(days)]
    daily = msp.read_daily(save("\n".join(["station,date,rain", *rows, f"7,20000101,{last}"])))
    assert daily["site"].values.tolist() == ["007", "010", "7"]
    np.testing.assert_array_equal(daily[:, :2].T, [np.arange(250) / 4] * 2)
    assert daily[0, 2] == (0 if last == "T" else 1.5)
    rows[300] += ",5"
    with pytest.raises(msp.InputError, match="line 302 has more fields"):
        msp.read_daily(save("\n".join(["station,date,rain", *rows])))


@given(st.integers(0, 99), st.sampled_from([("in", 25.4), ("0.1 mm", 0.1), ("kg m-2 s-1", 86400)]))
def test_order_of_rows_and_units_change_nothing(seed, units):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([list("abc"), pd.date_range("2000", periods=9)])
    frame = pd.DataFrame({"rain": rng.gamma(1, 9, 27)}, index.set_names(["site", "date"]))
    changed = (frame / units[1]).sample(frac=1, random_state=seed)
    daily = msp.read_daily(changed, units=units[0])
    xr.testing.assert_allclose(daily, msp.read_daily(frame, units="mm"), rtol=1e-14)
    np.testing.assert_allclose(daily.T.values.ravel(), frame["rain"])


def test_equal_duplicates_merge_and_different_ones_are_both_named(save):
    daily = msp.read_daily(save(CLEAN + "007,2000-01-13,12.50\n007,2000-01-12,\n"))
    assert_clean(daily)
    assert msp.describe_data(daily)["equal duplicates merged"] == 1
    both = r"12\.5 for site 007 on 2000-01-13 \(.*line 3\) and 14 for site 007 .*line "
    with pytest.raises(msp.InputError, match=both + "6"):
        msp.read_daily(save(CLEAN + "007,2000-01-13,14\n"))
    with pytest.raises(msp.InputError, match=both + "2"):
        msp.read_daily([save(CLEAN), save(HEADER + "\n007,2000-01-13,14\n", "more.csv")])


def series(*cells, column="rain", separator=","):
    rows = [f"a{separator}2000-01-{i + 1:02}{separator}{cell}" for i, cell in enumerate(cells)]
    return "\n".join([separator.join(["site", "date", column]), *rows])


@pytest.mark.parametrize(
    ("text", "options", "values", "units"),
    [
        (series(1, -999, "T", "M", "?"), {"missing": [-999, "?"]}, [1, NAN, 0, NAN, NAN], ""),
        (series(1, "-999.0", column="rain_in"), {"missing": "-999"}, [25.4, NAN], "mm"),
        (series(9999, column="prcp_tenths_mm"), {"missing": []}, [999.9], "mm"),
        (series(999, 999, 620), {"units": "0.1 mm"}, [99.9, 99.9, 62], "mm"),
        (series(-3, 2, column="Tmin (°C)"), {}, [-3, 2], "degC"),
        (series(-3, 2, column="level_m"), {}, [-3, 2], "m"),
        (series(-3, column="value"), {"variable": "surge", "units": "ft"}, [-3], "ft"),
        (series(2, column="pr_cm_day"), {}, [20], "mm"),
        (series(2, column="mm"), {"variable": "mm"}, [2], ""),
        (series("1,234", "2", separator=";"), {"decimal": ","}, [1.234, 2], ""),
        (series("1,234", "2,5", separator=";"), {}, [1.234, 2.5], ""),
        (series("1,234", "2.5", separator="\t"), {}, [1234, 2.5], ""),
        (series("1,", "2,X", column="rain,qflag"), {}, [1, NAN], ""),
        (
            series(
                "1,1", "0,", "9,2", column="rain,Period over which rainfall was measured (days)"
            ),
            {},
            [1, NAN, NAN],
            "",
        ),
        ("date,rain\n01/02/2000,1\n02/02/2000,2", {"dayfirst": True}, [1, 2], ""),
        ("date,rain\n2001-02-30,1\n2001-03-01,2", {"calendar": "360_day"}, [1, 2], ""),
        ("gare,quand,rain\n7,20000101,1", {"site_column": "gare", "date_column": "quand"}, [1], ""),
        ("date,ID,MO,PR\n2000-01-01,1,2,3", {"wide": True}, [1, 2, 3], ""),
        (
            "site,date,variable,value,unit\na,2000-01-01,rain,1,in\na,2000-01-01,temp,5,C",
            {},
            [25.4],
            "mm",
        ),
    ],
)
def test_options_and_codes(save, text, options, values, units):
    daily = msp.read_daily(save(text), **options)
    np.testing.assert_array_equal(daily.values.ravel(), values)
    assert daily.attrs["units"] == units


def test_another_encoding(save):
    path = save("date,Москва\n2000-01-01,1\n", encoding="cp1251")
    assert msp.read_daily(path, encoding="cp1251")["site"].item() == "Москва"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (series("1,A", "2,E", column="rain,flag"), "column 'flag' .* not applied"),
        ("date,CA,NV,PR\n2000-01-01,1,2,3", "wide=True if they are sites"),
        ("site,date,lon,lat,rain\na,2000-01-01,1,2,0\na,2000-01-02,1,3,0", "several positions"),
    ],
)
def test_doubts_are_warned_of(save, text, message):
    with pytest.warns(msp.MspWarning, match=message):
        msp.read_daily(save(text))


ECAD = """EUROPEAN CLIMATE ASSESSMENT & DATASET (ECA&D)
24-28 {0}   : some quantity in 0.1 {1}

STAID, SOUID,    DATE,   {0}, Q_{0}
    5,   100,20000101,  123,    0
    5,   100,20000102,  900,    1
    5,   100,20000103,-9999,    9
"""


def test_ecad_quality_codes_and_a_folder_of_two_elements(save):
    rain = save(ECAD.format("RR", "mm"), "eca/RR_STAID000005.txt")
    save(ECAD.format("TX", "&#176;C"), "eca/TX_STAID000005.txt")
    np.testing.assert_array_equal(msp.read_daily(rain).sel(site="5"), [12.3, NAN, NAN])
    np.testing.assert_array_equal(msp.read_daily(rain, keep_flagged=True)[:, 0], [12.3, 90, NAN])
    with pytest.raises(msp.InputError, match="different variables"):
        msp.read_daily(rain.parent)
    with pytest.warns(msp.MspWarning, match="RR_STAID"):
        assert msp.read_daily(rain.parent, variable="TX").attrs["units"] == "degC"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (series(1, -999), {}, r"-999 looks like a code.* site a on 2000-01-02 .*missing=-999"),
        (series(1, 999.9), {}, "missing=999.9"),
        (series(1, 999, 999, 999), {}, "missing=999 "),
        (series(1, -2.5), {}, r"-2.5 at site a on 2000-01-02 \(.*line 3\) is negative precip"),
        (series(1, 99.99), {"units": "in"}, "more than has ever fallen.*missing=99.99"),
        (series(1, "12 mm"), {}, "line 3, column 'rain': '12 mm' is not a number"),
        (series(1, "12,5"), {}, "line 3 has more fields than the header"),
        (series("1,234", separator=";"), {}, "decimal="),
        (series("1,5", "1.234", separator=";"), {}, "decimal="),
        (series(1, '"2'), {}, "line 3: a quotation mark"),
        (series(1, "", separator=" "), {}, "line 3 has fewer fields"),
        (series("", ""), {}, "Every value .* is missing"),
        (series("1,2", column="tmax,tmin"), {}, "has tmax, tmin: choose one with variable="),
        (series("1,2", column="prcp_mm,prcp_in"), {}, "prcp_mm, prcp_in. Choose with variable="),
        (series(1), {"units": "furlongs"}, "does not suit precipitation"),
        (series(1, column="tmax"), {"units": "in"}, "does not suit tmax"),
        (series(1), {"sites": ["b"]}, "asks for b"),
        (series(1), {"bbox": [0, 0, 1, 1]}, "needs the sites' coordinates"),
        (series(1), {"stride": 2}, "thins a grid"),
        (series(1), {"encoding": "klingon"}, "encoding="),
        (series(1), {"calendar": "lunar"}, "360_day"),
        (series(1), {"site_column": "gare"}, "has site, date, rain"),
        (CLEAN + "Total,,116.75", {}, "line 6.*a note or a total"),
        (CLEAN + ",2000-01-15,1", {}, "line 6.*site id is empty"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "Give its encoding="),
        ("date,rain\n01/02/2000,1\n02/02/2000,2", {}, "ambiguous in '01/02/2000'.*dayfirst=True"),
        ("date,rain\n13/02/2000,1\n02/14/2000,2", {}, "has the day first, but"),
        ("date,rain\n13/02/99,1", {}, "century"),
        ("date,rain\n36535,1", {}, "serial number"),
        ("date,rain\n2001-02-29,1", {}, "line 2.*not a date in the standard calendar"),
        ("date,rain\n2000-01-01,1\n2000-02-01,2\n2000-03-01,3", {}, "monthly, not daily"),
        ("year,month,rain\n2000,1,1", {}, "monthly values, not daily"),
        ("year,a,b\n2000,1,1", {}, "blocks_from_maxima"),
        ("date,rain\n2000-01-01 00:00,0\n2000-01-01 01:00,0", {}, "line 3.*sub-daily"),
        ("date,a,a\n2000-01-01,1,2", {}, "several columns for a"),
        ("date,a,,b\n2000-01-01,1,2,3", {}, "column 3 has values but no site id"),
        ("date,a (mm),b (in)\n2000-01-01,1,2", {}, "different units"),
        ("date,gare,mesure\n2000-01-01,Nord,2", {}, "site_column="),
        (ECAD.format("RR", "mm").split("\n\n")[1], {}, "lost the lines"),
        ("date,rain\n20000101,1\n20000102,2\nsite,date,rain\na,20000103,1", {}, "line 4"),
        ("USC00000001,20000101,PRCP,10.7,,,7,", {}, "whole tenths"),
        (series(1, "T", column="tmax"), {}, "no temperature can be"),
        (series(-1, column="rain (adjusted)"), {}, "negative precipitation"),
        ("USC00000001,20000101,prcp,1\nUSC00000001,20000102,PRCP,1", {}, "line 1.*not a GHCN"),
        (HEADER, {}, "no rows of data"),
        ("a,b\n1,2", {}, "no header row with a date"),
        ("", {}, "is empty"),
        ("<!DOCTYPE html><p>Not found", {}, "web page"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "cut short"),
        (b"\xd0\xcf\x11\xe0 and so on", {}, r"Save it as \.xlsx"),
        (b"PK\x03\x04 and so on", {}, "damaged workbook"),
        (b"\x89HDF\r\n\x1a\n and so on", {}, "damaged"),
        (bytes(range(256)), {}, "binary or damaged"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_faults_are_named_in_one_line(save, content, options, message):
    with pytest.raises(msp.InputError, match=message) as error:
        msp.read_daily(save(content), **options)
    assert "\n" not in str(error.value)


def test_paths_that_lead_nowhere(tmp_path):
    for path, message in [
        (tmp_path / "absent.csv", "There is no file"),
        (tmp_path / "*.dly", "No file matches"),
        (tmp_path, "has no files"),
        ([], "no files"),
        (5, "Expected the path"),
    ]:
        with pytest.raises(msp.InputError, match=message):
            msp.read_daily(path)


def test_a_mistyped_year_is_refused_before_the_array_is_made(save):
    rows = "".join(f"s{i},2000-01-01,1\n" for i in range(300))
    with pytest.raises(msp.InputError, match="mistyped year"):
        msp.read_daily(save("site,date,rain\n" + rows + "s0,9000-01-01,1"))
