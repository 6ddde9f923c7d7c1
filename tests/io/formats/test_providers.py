"""Providers' own files, against values taken from their raw text by other means."""

import csv
import gzip

import h5py
import numpy as np
import pytest

import pymc_msp as msp


@pytest.fixture(params=["as published", "repacked"])
def sample(request, shared, save):
    """A sample file and its text. Repacking unzips what is zipped, and zips what is not."""

    def get(name):
        path = shared / "formats" / name
        zipped = name.endswith(".gz")
        content = gzip.decompress(path.read_bytes()) if zipped else path.read_bytes()
        if request.param == "repacked":
            path = save(content if zipped else gzip.compress(content, 1), "sample")
        return path, content.decode("latin-1")

    return get


def observed(daily):
    days = np.char.replace(daily["time"].values.astype("M8[D]").astype(str), "-", "")
    return {d: v for d, v in zip(days, daily.values[:, 0], strict=True) if not np.isnan(v)}


@pytest.mark.parametrize(("element", "units"), [("PRCP", "mm"), ("TMIN", "degC")])
def test_dly(sample, element, units):
    path, text = sample("USC00042319.dly.gz")
    fields = {
        f"{line[11:17]}{day + 1:02}": line[21 + 8 * day : 29 + 8 * day]
        for line in text.splitlines()
        if line[17:21] == element
        for day in range(31)
    }
    daily = msp.read_daily(path, variable=None if element == "PRCP" else "tmin")
    good = {d: int(f[:5]) / 10 for d, f in fields.items() if f[:5] != "-9999" and f[6] == " "}
    assert observed(daily) == good
    assert (daily.attrs["units"], daily["site"].item()) == (units, "USC00042319")
    summary = msp.describe_data(daily)
    flagged = sum(f[6] != " " for f in fields.values())
    assert summary.get("quality-flagged values set to missing", 0) == flagged


def test_by_station(sample):
    path, text = sample("USC00472996.csv.gz")
    rows = list(csv.reader(text.splitlines()))
    rain = [row for row in rows if row[2] == "PRCP"]
    daily = msp.read_daily(path)
    assert observed(daily) == {row[1]: int(row[3]) / 10 for row in rain if not row[5]}
    assert daily.sel(time="1960-08-29").isnull()  # a two-day total of 76.2 mm
    summary = msp.describe_data(daily)
    assert summary["multi-day totals left out"] == sum(row[2] == "MDPR" for row in rows)
    assert summary["trace amounts read as zero"] == sum(row[4] == "T" for row in rain)
    assert summary["zeros that the provider presumed, kept"] == sum(r[4] == "P" for r in rain)


def test_climate_data_online_needs_units_and_then_agrees_with_the_archive(sample, shared):
    path, text = sample("cdo_death_valley_2018.csv")
    with pytest.raises(msp.InputError, match=r"does not state the units .*units='in'"):
        msp.read_daily(path)
    daily = msp.read_daily(path, units="inches")
    rows = csv.DictReader(text.splitlines())
    expected = {r["DATE"].replace("-", ""): 25.4 * float(r["PRCP"]) for r in rows if r["PRCP"]}
    assert observed(daily) == pytest.approx(expected)
    archive = msp.read_daily(shared / "formats" / "USC00042319.dly.gz")
    assert abs(daily - archive).max() <= 0.05 + 1e-9  # the archive rounds to tenths


def test_monthly_summaries_are_refused(sample):
    with pytest.raises(msp.InputError, match="monthly, not daily"):
        msp.read_daily(sample("monthly_USW00094728.csv.gz")[0])


def test_ecad(sample, shared):
    path, text = sample("RR_STAID000027.txt.gz")
    rows = [line.split(",") for line in text.split("Q_RR")[-1].split("\n") if "," in line]
    daily = msp.read_daily(path, shared / "formats" / "ecad_stations.txt")
    assert observed(daily) == {row[1]: int(row[2]) / 10 for row in rows if int(row[3]) == 0}
    site = daily.sel(site="27")
    assert site["lat"] == pytest.approx(50 + 5 / 60 + 11 / 3600)
    assert site["lon"] == pytest.approx(14 + 24 / 60 + 59 / 3600)
    assert (site["name"], site["elevation_m"], site.units) == ("PRAHA-KLEMENTINUM", 191, "mm")


@pytest.mark.parametrize(
    ("name", "variable", "factor", "units"),
    [
        ("ahccd_1950-2013.nc", "pr", 1, "mm"),
        ("ahccd_1950-2013.nc", "tasmax", 1, "degC"),
        ("era5_cancities_1990-1993.nc", "pr", 86400, "mm"),
    ],
)
def test_netcdf_stations(sample, shared, name, variable, factor, units):
    daily = msp.read_daily(sample(name)[0], variable=None if variable == "pr" else variable)
    with h5py.File(shared / "formats" / name) as raw:
        expected = raw[variable][:].T.astype(float) * factor
        np.testing.assert_array_equal(daily, expected.clip(0) if variable == "pr" else expected)
        np.testing.assert_allclose(daily["lon"], raw["lon"][:], rtol=1e-6)
        assert daily["site"].values.tolist() == raw["location"].asstr()[:].tolist()
    assert daily.attrs["units"] == units
    lengths = set(msp.make_blocks(daily, "Dec-Mar")["calendar_days"].values)
    assert lengths == ({121} if "ahccd" in name else {121, 122})


def test_netcdf_grid(sample, shared):
    daily = msp.read_daily(sample("hadgem2_360day_2095.nc")[0])
    with h5py.File(shared / "formats" / "hadgem2_360day_2095.nc") as raw:
        rain, lon, lat = raw["pr"][:].astype(float), raw["lon"][:], raw["lat"][:]
    row, column = np.nonzero(~np.isnan(rain).all(axis=0))
    np.testing.assert_array_equal(daily, 86400 * rain[:, row, column])
    np.testing.assert_allclose([daily["lon"], daily["lat"]], [lon[column], lat[row]], rtol=1e-6)
    assert msp.describe_data(daily)["masked grid cells dropped"] == 36 * 36 - len(row) > 0
    assert (msp.make_blocks(daily)["observed_days"] == 360).all()


@pytest.mark.parametrize(("name", "code"), [("psl_soi.data", -99.99), ("psl_pdo.data", -9.9)])
def test_psl_indices(sample, name, code):
    path, text = sample(name)
    first, last = map(int, text.split()[:2])
    table = np.loadtxt(text.splitlines(), skiprows=1, max_rows=last - first + 1)[:, 1:].ravel()
    index = msp.read_index(path)
    np.testing.assert_array_equal(index, np.where(table == code, np.nan, table))
    assert index.isna().any()
    assert str(index.index[0].date()) == f"{first}-01-01"


def test_cpc_soi_has_two_tables(sample):
    path, text = sample("cpc_soi.txt")
    rows = [line for line in text.splitlines() if line[:4].isdigit()]
    table = np.array([[float(row[4 + 6 * m : 10 + 6 * m]) for m in range(12)] for row in rows])
    anomaly, standardized = np.where(table == -999.9, np.nan, table).reshape(2, -1)
    with pytest.warns(msp.MspWarning, match="Read 'STANDARDIZED DATA'"):
        np.testing.assert_array_equal(msp.read_index(path), standardized)
    np.testing.assert_array_equal(msp.read_index(path, variable="anomaly"), anomaly)


def test_cpc_seasons_go_to_their_middle_month(sample):
    path, text = sample("cpc_oni.ascii.txt")
    index = msp.read_index(path)
    assert index.tolist() == [float(line.split()[3]) for line in text.splitlines()[1:]]
    assert (index["1950-01-01"], index["2024-12-01"]) == (-1.53, -0.53)  # DJF 1950, NDJ 2024
