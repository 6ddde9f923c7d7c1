"""River and tide files: made-up ones with each flag, and the providers' real ones."""

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")

NAN = np.nan


@pytest.mark.parametrize(
    ("name", "site", "variable", "units", "start", "values"),
    [
        ("nrfa", "99001", "discharge", "m3 s-1", "2000-01-01", [1.5, NAN, 2, NAN]),
        ("grdc", "6100", "discharge", "m3 s-1", "2000-01-01", [78, 80, NAN, NAN]),
        ("grdc, new", "6100", "discharge", "m3 s-1", "2000-01-01", [78, NAN]),
        ("gkd", "153", "discharge", "m3 s-1", "2000-01-01", [0.32, NAN, 0.3]),
        ("gkd, levels", "153", "Wasserstand", "cm", "2000-01-01 00:15", [120, 121]),
        ("gesla", "records", "sea level", "m", "2000-01-01 03:00", [-0.5, NAN, NAN, 1.25]),
        ("usgs, 15 minutes", "0333", "discharge", "ft3 s-1", "2019-11-03 05:30", [1, 2, 3, NAN]),
    ],
)
def test_units_codes_flags_and_zones(save, rivers, name, site, variable, units, start, values):
    read = msp.read_daily(save(rivers[name], encoding="cp1252"))
    assert (read["site"].item(), read.name, read.attrs["units"]) == (site, variable, units)
    assert read.indexes["time"][0] == pd.Timestamp(start)
    np.testing.assert_array_equal(read[:, 0], values)
    assert msp.read_daily(save(rivers[name]), variable=variable).equals(read)


@pytest.mark.parametrize(
    ("name", "options", "position", "value"),
    [
        ("gesla", {"keep_flagged": True}, 2, 4.5),
        ("grdc", {"keep_flagged": True}, 3, 900),
        ("gkd", {"variable": "Maximum"}, 0, 0.4),
        ("usgs, 15 minutes", {"variable": "gage height"}, 0, 7.5),
    ],
)
def test_other_columns_and_flagged_values(save, rivers, name, options, position, value):
    assert msp.read_daily(save(rivers[name]), **options)[position].item() == value


@pytest.mark.parametrize(
    ("name", "site", "units", "when", "value"),
    [
        ("nrfa_39065_gdf.csv", "39065", "m3 s-1", "1970-07-07", 0.05),
        ("grdc_9104020.day", "9104020", "m3 s-1", "1887-11-01", 78),
        ("gkd_abfluss_15325004.csv", "15325004", "m3 s-1", "1978-11-10", 0.32),
        ("gesla_acajutla.txt", "gesla_acajutla", "m", "2010-08-19 21:00", 1.064),
    ],
)
def test_real_records(shared, name, site, units, when, value):
    read = msp.read_daily(shared / "formats" / "more" / name)
    assert (read.sel(site=site, time=when).item(), read.attrs["units"]) == (value, units)


def test_real_peaks(shared):
    folder = shared / "formats" / "more"
    with pytest.warns(msp.MspWarning, match=r"1510 at 01594440 in block 2001 \(a lower bound"):
        usgs = msp.blocks_from_maxima(folder / "usgs_peaks.rdb")
    nrfa = msp.blocks_from_maxima(folder / "nrfa_37020.AM")
    assert usgs["maxima"].sel(block=[1999, 2018], site="01594440").values.tolist() == [3640, 7220]
    assert nrfa["maxima"].sel(block=1970, site="37020") == 9.634
    for blocks, units, count in ((usgs, "ft3 s-1", 20), (nrfa, "m3 s-1", 42)):
        assert (blocks.attrs["units"], blocks.attrs["season"]) == (units, "Oct-Sep")
        assert blocks["maxima"].count() == blocks.sizes["block"] == count


def peaks(*args, **options):
    return (
        msp.blocks_from_maxima(*args, **options)["maxima"].to_pandas().iloc[:, 0].dropna().to_dict()
    )


def test_usgs_peaks_go_to_their_water_years_without_the_historic_ones(save, rivers):
    path = save(rivers["usgs peaks"])
    gauged = {1959: 410, 1960: 520, 1961: 630, 1962: 300}
    with pytest.warns(msp.MspWarning, match=r"9000 at 0333 in block 1888 \(historic\).*history="):
        assert peaks(path) == gauged
    assert peaks(path, keep_flagged=True) == {1888: 9000} | gauged
    assert peaks(path, keep_flagged=True, variable="gage_ht") == {1962: 3.5}
    assert (
        peaks(pd.read_csv(path, sep="\t", comment="#", dtype=str), keep_flagged=True)[1961] == 630
    )
    with pytest.raises(msp.InputError, match="Leave season= out"):
        peaks(path, season="Jan-Dec", keep_flagged=True)


def test_nrfa_peaks_keep_their_water_day_and_lose_their_rejected_years(save, rivers):
    path = save(rivers["nrfa peaks"])
    assert peaks(path) == {1970: 9.5, 1973: 4, 1974: 5}
    assert peaks(path, keep_flagged=True)[1972] == 2.5
    assert peaks(path, variable="stage")[1970] == 0.44
    other = save(rivers["nrfa peaks"].replace("37020", "37021"), "b.AM")
    index = pd.Series(np.arange(120.0), pd.date_range("1970", periods=120, freq="MS"))
    blocks = msp.blocks_from_maxima(other.parent, covariates={"index": index})
    assert blocks["site"].values.tolist() == ["37020", "37021"]
    assert blocks["index"][0] == index["1970-10":"1971-09"].mean()
    assert msp.describe_data(blocks)["quality-flagged values set to missing"] == 4


@pytest.mark.parametrize("name", ["usgs peaks", "nrfa peaks"])
def test_peaks_are_sent_to_their_reader(save, rivers, name):
    with pytest.raises(msp.InputError, match="blocks_from_maxima"):
        msp.read_daily(save(rivers[name]))


DATED = pd.Series([1.0, 2, 3], pd.to_datetime(["1990-02-10", "1990-12-25", "1992-09-30"]))


@pytest.mark.parametrize(
    "source",
    [
        DATED,
        DATED.to_frame("a"),
        pd.DataFrame(
            {"station": "a", "date": DATED.index.strftime("%d/%m/%Y"), "flow": DATED.values}
        ),
        pd.DataFrame({"water_year": [1990, 1991, 1992], "date": DATED.index, "a": DATED.values}),
    ],
)
def test_a_dated_peak_goes_to_the_block_that_holds_its_date(source):
    assert peaks(source, season="Oct-Sep") == {1989: 1, 1990: 2, 1991: 3}


def test_dates_that_label_years_or_miss_the_season():
    labelled = DATED.set_axis(pd.date_range("1990", periods=3, freq="YS"))
    assert peaks(labelled, season="Dec-Mar") == peaks(labelled) == {1990: 1, 1991: 2, 1992: 3}
    with pytest.raises(msp.InputError, match=r"1992-09-30.* is not in Dec-Mar"):
        peaks(DATED, season="Dec-Mar")
    with pytest.raises(msp.InputError, match=r"both 1 and 2 .* Give season="):
        peaks(DATED)
