"""National archives: made-up files with each code and flag, and the providers' real files."""

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")

NAN = np.nan
EXPECTED = {
    "knmi": ("260", "mm", [5.8, 0, NAN, 999.9]),
    "knmi gauges": ("967", "mm", [1.3, NAN, 0]),
    "dwd": ("420", "mm", [1.5, NAN, 0]),
    "bom": ("066062", "mm", [3.2, NAN, NAN, 0.4]),
    "canada": ("702S006", "mm", [2.8, 0, NAN, NAN, NAN, 1.2]),
    "canada, new": ("702S006", "mm", [2.8, NAN]),
    "midas": ("27", "mm", [1.7, 0, NAN, NAN, NAN, NAN, 2]),
    "ireland": ("records", "mm", [1.5, 0, NAN, NAN, 4]),
    "usgs": ("0333", "ft3 s-1", [429, NAN, 9999]),
    "camels": ("records", "mm", [1.5, 0]),
    "camels flow": ("01022500", "ft3 s-1", [255, NAN, 9999]),
    "climpact": ("records", "mm", [0.3, NAN, 2]),
}


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_units_codes_and_flags(save, archives, name, line_end):
    daily = msp.read_daily(save(archives[name].replace("\n", line_end)))
    site, units, values = EXPECTED[name]
    assert (daily["site"].item(), daily.attrs["units"]) == (site, units)
    assert daily.indexes["time"][0] == pd.Timestamp("2000-01-01")
    np.testing.assert_array_equal(daily[:, 0], values)


@pytest.mark.parametrize("name", ["knmi", "dwd", "canada", "ireland", "camels", "climpact"])
def test_a_quantity_is_found_under_the_providers_name(save, archives, name):
    daily = msp.read_daily(save(archives[name]), variable="tmax")
    assert (daily.values[0, 0], daily.attrs["units"]) == (-0.1, "degC")


@pytest.mark.parametrize("name", ["canada", "canada, new", "midas", "ireland"])
def test_the_stations_position_is_taken_from_the_file(save, archives, name):
    daily = msp.read_daily(save(archives[name]))
    assert (daily["lat"].item(), daily["lon"].item()) == (45.5, -0.75)


def test_what_was_done_is_counted_and_flagged_values_can_be_kept(save, archives):
    path = save(archives["midas"])
    summary = msp.describe_data(msp.read_daily(path))
    assert summary["trace amounts read as zero"] == 1
    assert summary["multi-day totals left out"] == 2
    assert summary["quality-flagged values set to missing"] == 1
    assert msp.read_daily(path, keep_flagged=True).values[2, 0] == 90


@pytest.mark.parametrize(("name", "separator"), [("dwd", ";"), ("usgs", "\t"), ("bom", ",")])
def test_the_order_of_columns_does_not_matter(save, archives, name, separator):
    lines = (separator.join(line.split(separator)[::-1]) for line in archives[name].splitlines())
    assert msp.read_daily(save("\n".join(lines))).identical(msp.read_daily(save(archives[name])))


def test_bare_rows_may_have_a_title_but_no_unknown_header(save, archives):
    assert msp.read_daily(save("Sydney, Observatory Hill\n\n" + archives["climpact"]))[0] == 0.3
    with pytest.raises(msp.InputError, match="no header row with a date"):
        msp.read_daily(save("a\tb\tc\td\te\tf\n" + archives["climpact"]))


def test_two_archives_make_one_network(save, archives):
    paths = [save(archives[name], f"{name}.txt") for name in ("knmi", "dwd")]
    assert msp.read_daily(paths, variable="tmax").values[0].tolist() == [-0.1, -0.1]


def test_usgs_files_of_several_sites(save, archives):
    second = archives["usgs"].replace("0333", "0444").replace("515", "9")
    assert msp.read_daily(save(archives["usgs"] + second)).values[0].tolist() == [429, 429]
    with pytest.raises(msp.InputError, match="line 8: this site has other columns"):
        msp.read_daily(save(archives["usgs"] + second.replace("00060", "00065")))


def test_files_that_only_resemble_an_archives_are_refused_and_the_advice_works(save, archives):
    converted = save(archives["knmi gauges"].replace("13,", "1.3,"))
    with pytest.raises(msp.InputError, match=r"not whole tenths\. Give units="):
        msp.read_daily(converted)
    assert msp.read_daily(converted, units="mm").values[0, 0] == 1.3
    rows = "2000 1 1 20 10 15\n"
    with pytest.raises(msp.InputError, match="Add a header row"):
        msp.read_daily(save(rows))
    assert msp.read_daily(save("year month day tmax tmin rain\n" + rows)).item() == 15


@pytest.mark.parametrize(("variable", "values"), [("PRCP", [10, NAN, 0]), ("TMAX", [NAN, 5, 5])])
def test_old_orders_repeat_their_flag_columns(save, variable, values):
    flags = "Measurement Flag,Quality Flag,Source Flag,Time of Observation"
    rows = ["1,5, ,I,0,0700,10, , ", "2,5, , ,0,0700,900, ,X", "3,5, , ,0,0700,0,T, "]
    text = f"STATION,DATE,TMAX,{flags},PRCP,{flags}\n"
    text += "".join(f"GHCND:USC00046074,2000010{row},0,0700\n" for row in rows)
    daily = msp.read_daily(save(text), variable=variable, units="mm" if variable == "PRCP" else "C")
    np.testing.assert_array_equal(daily[:, 0], values)


@pytest.mark.parametrize(
    ("element", "legend", "raw", "value"),
    [
        ("DD", "wind direction in degrees", 250, 250),
        ("PP", "sea level pressure in 0.1 hPa", 9999, 999.9),
        ("TN", "minimum temperature in 0.1 C", -99, -9.9),
    ],
)
def test_ecad_elements_that_resemble_days_or_codes(save, element, legend, raw, value):
    text = f"24-28 {element}   : {legend}\n\nSTAID, SOUID, DATE, {element}, Q_{element}\n"
    daily = msp.read_daily(save(f"{text}1,2,20000101,{raw},0\n1,2,20000102,-9999,9\n"))
    np.testing.assert_array_equal(daily[:, 0], [value, NAN])


def test_tenths_in_a_dly_file_are_no_code(save, dly_line):
    path = save(dly_line("TMIN", {1: (-99, "   "), 2: (20, "   ")}))
    assert msp.read_daily(path, variable="TMIN").values[0, 0] == -9.9


DWD = "produkt_klima_tag_19930501_20211231_00420.txt"
REAL = [
    ("etmgeg_260.txt", None, "mm", {"1980-01-01": 5.8, "1980-01-02": 0.6, "1982-12-29": 0}),
    ("etmgeg_260.txt", "TX", "degC", {"1980-01-01": 2.3}),
    ("neerslaggeg_HEIBLOEM-L_967.txt", None, "mm", {"1951-01-01": 1.3, "1951-01-03": 3.4}),
    (DWD, "RSK", "mm", {"1993-05-01": 0}),
    (DWD, "TXK", "degC", {"1993-05-01": 26, "1993-05-02": 26.2}),
    ("IDCJAC0009_066062_1800_Data.csv", None, "mm", {"2000-11-04": 3.2, "2008-04-26": NAN}),
    ("IDCJAC0009_009225_1800_Data.csv", None, "mm", {"1993-01-01": NAN, "2016-10-05": 0}),
    ("eccc_eng-daily-2015.csv", "Max Temp", "degC", {"2015-01-01": -3.1}),
    ("eccc_eng-daily-2015.csv", None, "mm", {"2015-12-30": 2.8, "2015-12-31": 1.2}),
    (
        "midas_daily_rain_1991.csv",
        None,
        "mm",
        {"1991-01-01": [1.7, 1.8], "1991-01-02": [10.6, 10.4]},
    ),
    ("meteireann_dly532.csv", None, "mm", {"1942-01-03": 1.5}),
    ("meteireann_dly532.csv", "maxtp", "degC", {"1942-01-01": 9.7}),
    ("usgs_03331500_daily.rdb.txt", None, "ft3 s-1", {"1943-10-01": 429, "1943-10-03": 405}),
    ("climpact_sydney_1936-2015.txt", None, "mm", {"1936-01-01": 0.3, "1936-01-05": 23.9}),
    ("climpact_sydney_1936-2015.txt", "TX", "degC", {"1936-01-01": 23.7}),
    ("climpact_sydney_1936-2015.txt", "TN", "degC", {"1936-01-01": 18.7}),
    ("camels_01022500_lump_cida_forcing_leap.txt", None, "mm", {"2000-01-01": 0}),
    ("camels_01022500_lump_cida_forcing_leap.txt", "tmax", "degC", {"2000-01-01": -2.36}),
    ("camels_01022500_streamflow_qc.txt", None, "ft3 s-1", {"2000-01-01": 255, "2000-01-05": 911}),
]


@pytest.mark.parametrize(("name", "variable", "units", "values"), REAL)
def test_real_records(shared, name, variable, units, values):
    daily = msp.read_daily(shared / "formats" / "more" / name, variable=variable)
    assert daily.attrs["units"] == units
    for date, value in values.items():
        np.testing.assert_array_equal(daily.sel(time=date), value)


def test_the_real_station_list_of_the_dwd(shared):
    stations = shared / "formats" / "more" / "KL_Tageswerte_Beschreibung_Stationen.txt"
    others = pd.DataFrame({"id": ["00001", "3", "44"], "date": "1993-05-01", "rain_mm": 1})
    daily = msp.read_daily([stations.parent / DWD, others], stations)
    places = np.array(
        [daily[name].sel(site=["00001", "3"]) for name in ("lat", "lon", "elevation_m")]
    )
    assert places.T.tolist() == [[47.8413, 8.8493, 478], [50.7827, 6.0941, 202]]
    assert daily["name"].sel(site="44") == "Großenkneten"
    assert daily["lat"].notnull().all()


def test_a_real_rotated_grid(shared):
    cell = msp.read_daily(shared / "formats" / "more" / "cordex_tas_AFR-22.nc.gz").isel(site=0)
    np.testing.assert_allclose([cell["lat"], cell["lon"]], [-47.630184, 335.4699], rtol=1e-7)
    np.testing.assert_allclose(
        cell.sel(time=["1996-01-01", "1996-01-02"]), [281.314, 282.03], atol=5e-4
    )


@pytest.mark.parametrize(
    ("name", "variable", "values"),
    [
        ("gistemp_GLB.Ts+dSST.csv", None, {"1880-01-01": -0.19, "2026-05-01": 1.12}),
        ("gistemp_GLB.Ts+dSST.csv", "J-D", {1880: -0.18}),
        ("gistemp_GLB.Ts+dSST.txt", None, {"1880-01-01": -0.34}),
        ("gistemp_GLB.Ts+dSST.txt", "J-D", {1880: -0.22}),
        ("hadcrut5_global_annual.csv", None, {1850: -0.41765878, 2022: 0.80128413}),
        ("climexp_gmst.dat", None, {1880: -0.1275, 2024: 1.007083}),
        ("co2_mm_mlo.txt", None, {"1958-03-01": 315.7, "2020-10-01": 411.28}),
        ("cru_nao.dat", None, {"1821-07-01": -2.62, "2022-09-01": -3.73}),
    ],
)
def test_real_indices(shared, name, variable, values):
    index = msp.read_index(shared / "formats" / "more" / name, variable=variable)
    assert {when: index[when] for when in values} == values


@pytest.mark.parametrize(
    ("element", "value", "units"),
    [("ADPT", 25.5, "degC"), ("AWBT", 25.5, "degC"), ("ASLP", 25.5, "hPa"), ("RHAV", 255, "%")],
)
def test_ghcn_elements_have_the_units_of_its_list(save, dly_line, element, value, units):
    read = msp.read_daily(save(dly_line(element, {1: (255, "   ")})), variable=element)
    assert (read.values[0, 0], read.attrs["units"]) == (value, units)


def test_codes_of_snow_are_no_depths(save):
    rows = (f"967,2000010{day},13,{code},\n" for day, code in enumerate([12, 997, 998, 999], 1))
    snow = msp.read_daily(save("STN,YYYYMMDD,RD,SX,\n" + "".join(rows)), variable="SX")
    np.testing.assert_array_equal(snow[:, 0], [12, 0, NAN, NAN])


def test_a_calm_day_was_observed(save):
    header = "Date/Time,Total Precip Flag,Spd of Max Gust (km/h),Spd of Max Gust Flag\n"
    path = save(header + "2000-01-01,,<31,\n2000-01-02,,,M\n2000-01-03,,44,\n")
    gusts = msp.read_daily(path, variable="Spd of Max Gust")
    np.testing.assert_array_equal(gusts[:, 0], [30, NAN, 44])
    assert msp.describe_data(gusts)["values below a reporting limit, set just under it"] == 1


def test_every_day_of_an_irish_cumulative_reading_is_missing(save):
    cells = ["2,0.0", "0,5.0", "2,1.6", "2,0.0", "9,14.3", "0,3.0"]
    text = "date,ind,rain\n" + "".join(f"0{d}-mar-2022,{c}\n" for d, c in enumerate(cells, 1))
    np.testing.assert_array_equal(msp.read_daily(save(text))[:, 0], [0, 5, NAN, NAN, NAN, 3])
