import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

RECORDS = pd.DataFrame({"station": ["007", "b"], "date": "2000-01-01", "rain": [1.0, 2.0]})


@pytest.mark.parametrize(
    "text",
    [
        "station,lon,lat,elevation_m\nb,10.25,-0.5,20\nunused,x,y,z\n007,-122.5,37.75,1294.5\n",
        "Sites\n\nLatitude;Longitude;ID;Elevation (m)\n37,75;-122,5;007;1294,5\n-0,5;10,25;b;20\n",
        "STAID,LAT,LON,HGHT\n007,+37:45:00,-122:30:00,1294.5\nb,-00:30:00,+010:15:00,20\n",
        "gare,lat,lon,elev_m\n007,37°45'N,122.5W,1294.5\nb,0°30'S,10.25 E,20\nb,0.5S,10.25,20\n",
    ],
)
def test_spellings_of_a_station_table(save, text):
    daily = msp.read_daily(RECORDS, save(text))
    assert daily["lon"].values.tolist() == [-122.5, 10.25]
    assert daily["lat"].values.tolist() == [37.75, -0.5]
    assert daily["elevation_m"].values.tolist() == [1294.5, 20]


def test_a_first_site_named_like_a_unit_is_not_a_row_of_units(save):
    path = save("station,lon,lat\nC,+14:30:00,+50:00:00\n")
    assert msp.read_daily(RECORDS[:1].assign(station="C"), path)["lon"] == 14.5


def test_other_columns_become_coordinates():
    table = pd.DataFrame(
        {
            "x": [5, 6],
            "y": [7, 8],
            "Coast_km": [3.5, None],
            "zone": ["dry", "wet"],
            "wmo": ["01", "02"],
        },
        index=["b", "007"],
    )
    daily = msp.read_daily(RECORDS, table)
    np.testing.assert_array_equal(daily["Coast_km"], [np.nan, 3.5])
    assert daily["zone"].values.tolist() == ["wet", "dry"]
    assert daily["wmo"].values.tolist() == ["02", "01"]


def test_longitudes_stay_as_given_and_a_box_may_cross_the_date_line(save):
    path = save("station,lon,lat\n007,179.5,-17\nb,181,-18\n")
    assert msp.read_daily(RECORDS, path, bbox=[179, -20, -178, 0])["lon"].values.tolist() == [
        179.5,
        181,
    ]
    daily = msp.read_daily(RECORDS, path, bbox=[-180, -20, -170, 0])
    assert (daily["site"].item(), daily.item()) == ("b", 2)


def test_sites_that_are_not_chosen_need_no_coordinates_and_are_not_screened(save):
    records = RECORDS.assign(rain=[-999, 2])
    assert msp.read_daily(records, save("site,x,y\nb,1,2"), sites=["b"]).item() == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,lon,lat\n007,1,2", "no coordinates for site b"),
        ("station,lon,lat\n007,1,2\nb,,2", "no coordinates for site b"),
        ("station,lon,lat\n007,1,2\nb,-999,-999", "no coordinates for site b"),
        ("station,lon,lat\n7,1,2\nb,1,2", "site 007. It has '7'"),
        ("station,lon,lat\n007,37,-122\nb,38,-121", "Site 007 .* swapped"),
        ("station,lon,lat\n007,661130,233825\nb,719070,265660", "x and y"),
        ("station,lon,lat\n007,1,2\nb,1,2\nb,1,3", "differ for site b"),
        ("station,lon,lat\n007,1,2\nb,east,2", "line 3, column 'lon'"),
        ("station,name\n007,A\nb,B", "lon and lat, or x and y"),
        ("station,x,y,time\n007,1,2,3\nb,1,2,3", "'time' is taken"),
    ],
)
def test_faults_are_named(save, text, message):
    with pytest.raises(msp.InputError, match=message):
        msp.read_daily(RECORDS, save(text))


def test_swaps_within_ninety_degrees(save):
    path = save("station,lon,lat\n007,40.7,-74\nb,42.4,-71")
    with pytest.warns(msp.MspWarning, match="swapped"):
        msp.read_daily(RECORDS, path)
    with pytest.raises(msp.InputError, match="swapped for site 007, b"):
        msp.read_daily(RECORDS.assign(lon=[-74, -71], lat=[40.7, 42.4]), path)
