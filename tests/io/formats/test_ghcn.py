import numpy as np
import pytest

import pymc_msp as msp

NAN = np.nan
STATIONS = (
    "USC00000001  36.4622 -116.8669  -59.1 CA DEATH VALLEY                       HCN      \n"
    "USC00000002 -45.0000    9.5000 -999.9    ELSEWHERE                                   \n"
)


def first_days(daily, count):
    return daily.values[:count, 0]


def test_dly_values_flags_and_multi_day_totals(save, dly_line):
    rain = {
        1: (123, "  7"),
        2: (0, "T 7"),
        3: (9000, " O7"),
        4: (0, "  7"),
        6: (762, "  7"),
        7: (5, "  7"),
    }
    text = dly_line("PRCP", rain) + dly_line("MDPR", {6: (762, "  7")})
    path = save(text + dly_line("DAPR", {6: (3, "  7")}), "a.dly")
    daily = msp.read_daily(path)
    np.testing.assert_array_equal(first_days(daily, 7), [12.3, 0, NAN, NAN, NAN, NAN, 0.5])
    assert dict(msp.describe_data(daily)[5:]) == {
        "values read": 3,
        "missing codes": 25,
        "quality-flagged values set to missing": 1,
        "multi-day totals left out": 1,
        "daily values within a multi-day total set to missing": 2,
        "trace amounts read as zero": 1,
    }
    assert msp.read_daily(path, keep_flagged=True).values[2, 0] == 900
    with pytest.raises(msp.InputError, match="totals over several days"):
        msp.read_daily(path, variable="MDPR")


def test_dly_whose_trailing_blanks_were_stripped(save, dly_line):
    line = dly_line("PRCP", {31: (7, "   ")})
    assert msp.read_daily(save(line.rstrip() + "\r\n")).values[30, 0] == 0.7


@pytest.mark.parametrize("damage", [lambda s: s[:100], lambda s: s[:30] + "x" + s[31:]])
def test_a_damaged_dly_line_is_named(save, dly_line, damage):
    text = dly_line("PRCP", {1: (1, "   ")}) + damage(dly_line("PRCP", {}, "200002"))
    with pytest.raises(msp.InputError, match="line 2"):
        msp.read_daily(save(text))


@pytest.mark.parametrize(
    "above", ["", "My stations\n\n", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"]
)
def test_by_station_rows(save, above):
    rows = ["01,PRCP,107,,", "01,TMAX,-50,,", "02,PRCP,999,,X", "03,PRCP,0,,", "04,MDPR,762,,",
            "04,DAPR,2,,", "05,PRCP,0,T,"]  # fmt: skip
    path = save(above + "".join(f"USC00000001,200001{row},7,\n" for row in rows))
    np.testing.assert_array_equal(first_days(msp.read_daily(path), 5), [10.7, NAN, NAN, NAN, 0])
    cold = msp.read_daily(path, variable="TMAX")
    assert (cold.item(), cold.units) == (-5, "degC")


def test_climate_data_online_flags_totals_and_coordinates(save):
    rows = ['01,1.00,",,7",,', '02,0.00,"T,,7,0700",,', '03,9.00,",S,7",,', '04,3.00,",,7",3.00,1']
    path = save(
        "STATION,LATITUDE,LONGITUDE,ELEVATION,DATE,PRCP,PRCP_ATTRIBUTES,MDPR,DAPR\n"
        + "".join(f"GHCND:USC00000001,36.5,-116.9,-59.1,2000-01-{row}\n" for row in rows)
    )
    daily = msp.read_daily(path, units="in").sel(site="USC00000001")
    np.testing.assert_array_equal(daily, [25.4, 0, NAN, NAN])
    assert (daily["lon"], daily["lat"], daily["elevation_m"]) == (-116.9, 36.5, -59.1)
    assert msp.read_daily(path, units="tenths").values[0, 0] == 0.1


def test_units_apply_only_to_the_files_that_state_none(save, dly_line):
    archive = save(dly_line("PRCP", {1: (123, "   ")}), "a.dly")
    order = save("STATION,DATE,PRCP\nUSC00000002,2000-01-01,2\n")
    assert msp.read_daily([archive, order], units="in").values[0].tolist() == [12.3, 50.8]
    assert msp.read_daily(archive, units="mm").values[0, 0] == 12.3
    with pytest.warns(msp.MspWarning, match=r"said to be in '0\.1 mm'"):
        assert msp.read_daily(archive, units="1 mm").values[0, 0] == 123


def test_a_folder_with_the_station_list_and_a_station_without_rain(save, dly_line):
    for i, element in ((1, "PRCP"), (2, "PRCP"), (3, "TMAX")):
        save(dly_line(element, {1: (i, "   ")}, station=f"USC0000000{i}"), f"ghcn/{i}.dly")
    save("About these files", "ghcn/readme.txt")
    folder = save(STATIONS, "ghcn/ghcnd-stations.txt").parent
    with pytest.warns(msp.MspWarning, match=r"no precipitation: .*3\.dly"):
        daily = msp.read_daily(folder)
    assert daily.values[0].tolist() == [0.1, 0.2]
    assert daily["lon"].values.tolist() == [-116.8669, 9.5]
    assert daily["lat"].values.tolist() == [36.4622, -45]
    assert daily["name"].values.tolist() == ["DEATH VALLEY", "ELSEWHERE"]
    np.testing.assert_array_equal(daily["elevation_m"], [-59.1, NAN])
    with pytest.raises(msp.InputError, match="no coordinates for site USC00000003"):
        msp.read_daily(folder / "3.dly", folder / "ghcnd-stations.txt", variable="TMAX")
