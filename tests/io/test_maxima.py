import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

WIDE = pd.DataFrame({"007": [31.0, 52.5], "b": [40.0, np.nan]}, index=[2001, 2000])
ARRAY = xr.DataArray(WIDE, dims=("block", "site"))


def test_swiss_rainfall(shared):
    folder = shared / "reference" / "swiss_rainfall"
    blocks = msp.blocks_from_maxima(folder / "maxima.csv", folder / "stations.csv", units="mm")
    np.testing.assert_array_equal(
        blocks["maxima"], np.loadtxt(folder / "maxima.csv", delimiter=",", skiprows=1)[:, 1:]
    )
    np.testing.assert_array_equal(blocks["x"], pd.read_csv(folder / "stations.csv")["x"])
    assert (list(blocks.data_vars), blocks.attrs["units"]) == (["maxima"], "mm")


def test_arrays_frames_and_files_agree(save):
    long = save("station;year;max\nb;2001;40\n007;2000;52,5\n007;2001;31\nb;2000;-999\nb;2001;40")
    dated = WIDE.set_axis(pd.to_datetime(["2001-12-31", "2000-12-31"]))
    for source in (ARRAY, ARRAY.T, WIDE, dated, WIDE.rename_axis("Year").reset_index(), long):
        blocks = msp.blocks_from_maxima(source, missing=-999)
        np.testing.assert_array_equal(blocks["maxima"], [[52.5, np.nan], [31, 40]])
        assert blocks["block"].values.tolist() == [2000, 2001]
        assert blocks["site"].values.tolist() == ["007", "b"]
    assert ARRAY.attrs == {}


def test_the_maxima_of_blocks_give_the_same_blocks(california_blocks, shared):
    soi = msp.read_index(shared / "data/soi/cru.csv")
    again = msp.blocks_from_maxima(
        california_blocks["maxima"], covariates={"soi": soi}, season="DJFM"
    )
    xr.testing.assert_equal(again, california_blocks[["maxima", "soi"]])
    assert again.attrs.keys() == california_blocks.attrs.keys()
    assert (again.attrs["season"], again.attrs["units"]) == ("Dec-Mar", "mm")


def test_minima_units_and_short_sites():
    with pytest.warns(msp.MspWarning, match=r"min_blocks=2 valid blocks: b \(1\)"):
        blocks = msp.blocks_from_maxima(WIDE, min_blocks=2, tail="lower", units="0.1 degC")
    assert blocks["maxima"].values.tolist() == [[-5.25], [-3.1]]
    assert blocks.attrs["units"] == "degC"


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (WIDE.fillna(-999), {}, "site b in block 2000.*missing=-999"),
        (-WIDE, {"variable": "rain"}, "negative precipitation"),
        (WIDE.set_axis([2000, 2000]), {}, "both 31 and 52.5 for site 007 in block 2000"),
        (ARRAY.rename(block="time"), {}, "over 'block' and 'site'"),
        (ARRAY.assign_attrs(units="mm"), {"units": "K", "variable": "rain"}, "does not suit"),
        (WIDE, {"covariates": {"soi": pd.Series(1.0, pd.date_range("2000", "2003"))}}, "season="),
        (WIDE, {"stations": pd.DataFrame({"site": ["b"], "x": 1, "y": 2})}, "site 007"),
    ],
)
def test_faults_are_named(source, options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.blocks_from_maxima(source, **options)


def test_a_series_is_one_site():
    for series in (WIDE["007"], WIDE["007"].set_axis(pd.to_datetime(["2001-03-01", "2000-07-09"]))):
        blocks = msp.blocks_from_maxima(series)
        assert blocks["maxima"].to_pandas().to_dict() == {"007": {2000: 52.5, 2001: 31.0}}


def test_largest_values_read_from_wide_and_long_tables(save):
    wide = save("Year;R1;R2;R3\n2000;9;7;4\n2001;8;5;\n")
    long = pd.DataFrame(
        {"site": "a", "year": [2000, 2001, 2000, 2001, 2000], "max": [4, 5, 9, 8, 7]}
    )
    for blocks in (msp.blocks_from_maxima(wide), msp.blocks_from_maxima(long, largest=True)):
        np.testing.assert_array_equal(blocks["daily"][:, 0], [[9, 7, 4], [8, 5, np.nan]])
    assert msp.blocks_from_maxima(wide, tail="lower")["maxima"].values.ravel().tolist() == [-4, -5]
    gauges = pd.DataFrame({"R1": [1, 5], "R2": [3, 2]}, [2000, 2001])
    assert msp.blocks_from_maxima(gauges).sizes["site"] == 2
    with pytest.raises(msp.InputError, match="no daily records"):
        msp.fit_margins(msp.blocks_from_maxima(wide), threshold=0.9)


@pytest.mark.parametrize(("site", "year"), [("site_no", "water_year"), ("Gauge ID", "WY")])
def test_ids_and_years_do_not_become_gauges(site, year):
    table = pd.DataFrame({site: 3331500, year: range(1960, 1970), "peak_va": np.arange(10.0) ** 2})
    blocks = msp.blocks_from_maxima(table)
    assert (blocks["site"].values.tolist(), blocks["block"].values[0]) == (["3331500"], 1960)
    with pytest.raises(msp.InputError, match="'annata' counts up like years"):
        msp.blocks_from_maxima(table.set_axis(["n", "annata", "q"], axis=1))
