"""What a value means, from its units, cell methods, bounds and zone; and what only values show."""

import ast
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pymc_msp as msp
from pymc_msp.io.gridded import cell_ids, open_field

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")

HOUR = pd.Timedelta("1h")


def showers(times, wet=0.3, mean=2.0, seed=0):
    rng = np.random.default_rng(seed)
    amounts = (rng.random(len(times)) < wet) * (0.1 + rng.exponential(mean, len(times)).round(1))
    return pd.Series(amounts, times, name="rain_mm")


def dataset(values, times, bounds=None, name="pr", **attrs):
    data = xr.Dataset({name: ("time", np.asarray(values, float), attrs)}, {"time": times})
    if bounds is not None:
        data["time_bnds"] = ("time", "nv"), np.stack(bounds, axis=1)
        data["time"].attrs["bounds"] = "time_bnds"
    return data


def advice(message, name):
    """The value that a message gives for an option."""
    return ast.literal_eval(re.search(rf"\b{name}=('.*?'|\w+)", str(message))[1])


# Ten days across the autumn's change of the clocks in New York, in UTC.
TRUTH = showers(pd.date_range("2019-10-29", periods=480, freq="30min"), wet=0.4)
DEPTHS = {"mm": 1, "kg m-2": 1, "0.1 mm": 0.1, "m": 1000, "in": 25.4}
RATES = {
    "": None, " s-1": 1 / 3600, "/h": 1, " day-1": 24, " 3h-1": 3, "/3h": 3, " per 6 hours": 6,
    " (3 h)-1": 3, " 30min-1": 0.5, " 24h**-1": 24,
}  # fmt: skip


def as_netcdf(values, starts, hours, units, stamp, offset, decoded, method):
    zone = f" {int(offset):+03}:{int(60 * (abs(offset) % 1)):02}" if offset else ""
    # A day is a local one, and a shorter step is told in UTC.
    first = np.asarray((starts - starts[0]) / HOUR) + offset * (hours < 24)
    bounds = None if stamp is None else (first, first + hours)
    data = dataset(values, first + hours * (stamp or 0), bounds, units=units, cell_methods=method)
    data["time"].attrs["units"] = f"hours since {starts[0]}{zone}"
    return xr.decode_cf(data) if decoded else data


def as_table(values, starts, hours, units, style):
    local = starts.tz_localize("UTC").tz_convert("America/New_York") if hours < 24 else starts
    header, spelling = {
        "offset": ("timestamp", "%Y-%m-%dT%H:%M:%S%z"),
        "abbreviation": ("date", "%d %b %Y %H:%M %Z"),
        "column": ("datetime,tz_cd", "%Y-%m-%d %H:%M,%Z"),
        "other names": ("Fecha,Hora local,timezone", "%d/%m/%Y,%H:%M,America/New_York"),
        "parts": ("year,month,day,Time (local),utc_offset", "%Y,%m,%d,%I:%M %p,%z"),
    }[style]
    rows = (
        f"{t.strftime(spelling).strip()},{v!r}" for t, v in zip(local, values.tolist(), strict=True)
    )
    return "\n".join([f"{header},rain [{units}]", *rows])


@settings(max_examples=100)
@example(hours=3, depth="mm", rate="", form="other names")
@given(
    hours=st.sampled_from([0.5, 1, 3, 24]),
    depth=st.sampled_from(list(DEPTHS)),
    rate=st.sampled_from(["", "running", *RATES]),
    form=st.sampled_from(["offset", "abbreviation", "column", "other names", "parts"])
    | st.tuples(
        st.sampled_from([None, 0, 0.5, 1]), st.sampled_from([0, -6, 5.5, 10]), st.booleans()
    ),
)
def test_one_record_in_any_spelling(hours, depth, rate, form):
    truth = TRUTH.resample(hours * HOUR).sum()
    running, rate = rate == "running" and hours < 24, rate.replace("running", "")
    values = truth.groupby(truth.index.date).cumsum() if running else truth
    values = values.to_numpy() / DEPTHS[depth] * (RATES[rate] / hours if rate else 1)
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(form, str):
            source = Path(folder, "rain.csv")
            source.write_text(as_table(values, truth.index, hours, depth + rate, form))
        else:
            method = "time: mean" if rate else "time: sum"
            source = as_netcdf(values, truth.index, hours, depth + rate, *form, method)
        options = {"subdaily": hours < 24}
        if RATES[rate] in {0.5, 3, 6} - {hours} and hours < 24:
            with pytest.warns(msp.MspWarning, match="its values are .* apart") as said:
                msp.read_daily(source, **options)
            options["units"] = advice(said[0].message, "units")
        if running:
            with pytest.raises(msp.InputError, match="running total") as refusal:
                msp.read_daily(source, **options)
            options["running_totals"] = advice(refusal.value, "running_totals")
        read = msp.read_daily(source, **options)
    assert list(read.indexes["time"]) == list(truth.index)
    assert read.attrs["units"] == "mm"
    # Nothing says when the first running total began.
    np.testing.assert_allclose(read[running:, 0], truth[int(running) :], atol=1e-8)


DAYS = pd.date_range("2000", periods=4)


@pytest.mark.parametrize(
    ("units", "value", "attrs"),
    [
        (
            "kg m-2 s-1",
            20 / 3600,
            {"cell_methods": "time: mean within hours time: maximum over hours"},
        ),
        ("mm/h", 20, {"cell_methods": "area: mean time: maximum (interval: 5 minutes)"}),
        ("in/h", 20 / 25.4, {"long_name": "Maximum total precipitation rate"}),
    ],
)
def test_a_days_highest_rate_stays_a_rate(units, value, attrs):
    read = msp.read_daily(dataset([value] * 4, DAYS, units=units, **attrs))
    assert (read.name, read.attrs["units"]) == ("peak precipitation", "mm h-1")
    np.testing.assert_allclose(read, 20)


def test_peak_rates_in_tables_stay_rates(save):
    daily = msp.read_daily(save("station,date,max intensity (mm/h)\na,2000-01-01,20\n"))
    maxima = msp.blocks_from_maxima(save("station,year,rain_mm_h\na,2000,20\n"))["maxima"]
    assert [(a.item(), a.attrs["units"]) for a in (daily, maxima)] == [(20, "mm h-1")] * 2


@pytest.mark.parametrize(
    ("units", "value", "method"),
    [
        ("m", 0.0005, "time: mean (interval: 1 hour)"),
        ("mm/h", 4, "time: sum (interval: 3 h comment: by CDO)"),
        ("mm/h", 12, "time: mean within hours time: sum over hours"),
        ("mm/day", 12, "time: sum"),
        ("mm d-1", 12, "time: mean within days time: maximum over days"),
        ("mm/h", 0.5, "area: maximum time: mean"),
    ],
)
def test_cell_methods_that_state_their_interval_settle_the_total(units, value, method):
    read = msp.read_daily(dataset([value] * 4, DAYS, units=units, cell_methods=method))
    np.testing.assert_allclose(read, 12)


@pytest.mark.parametrize(("units", "value", "method"), [("m", 0.0005, "mean"), ("mm/h", 12, "sum")])
def test_units_that_disagree_with_cell_methods_are_told(units, value, method):
    data = dataset([value] * 4, DAYS, units=units, cell_methods=f"time: {method}")
    with pytest.warns(msp.MspWarning, match=f"cell_methods say .* a {method}") as said:
        read = msp.read_daily(data)
    confirming, mending = re.findall("units='(.*?)'", str(said[0].message))
    assert msp.read_daily(data, units=confirming).identical(read)
    np.testing.assert_allclose(msp.read_daily(data, units=mending), 12)


def test_a_moments_rate_is_told_and_totals_called_means_are_not():
    with pytest.warns(msp.MspWarning, match="one moment's rate"):
        msp.read_daily(dataset([1, 0, 2, 1], DAYS, units="mm/h", cell_methods="time: point"))
    msp.read_daily(dataset([1, 0, 90, 1], DAYS, units="mm", cell_methods="time: mean"))


@pytest.mark.parametrize(("start", "day"), [(0, 1), (9, 1), (12, 2), (18, 2), (-6, 1)])
def test_a_day_has_the_date_of_its_middle_wherever_it_is_stamped(start, day):
    first = DAYS + start * HOUR
    for stamps in (first, first + 12 * HOUR, first + 24 * HOUR):
        read = msp.read_daily(dataset([1] * 4, stamps, (first, first + 24 * HOUR), units="mm"))
        assert read.indexes["time"][0] == pd.Timestamp(2000, 1, day)


@pytest.mark.parametrize(("step", "length"), [(24, 48), (1, 3)])
def test_bounds_longer_than_the_step_are_refused(step, length):
    first = pd.date_range("2000", periods=6, freq=step * HOUR)
    data = dataset(range(6), first, (first, first + length * HOUR), units="mm")
    with pytest.raises(msp.InputError, match=f"each value covers {length} h.*drop_vars"):
        msp.read_daily(data, subdaily=step < 24)
    assert msp.read_daily(data.drop_vars("time_bnds"), subdaily=step < 24).count() == 6


def test_bounds_shorter_than_the_step_are_told():
    first = pd.date_range("2000", periods=6, freq="3h")
    with pytest.warns(msp.MspWarning, match=r"only part of a step \(1 h"):
        msp.read_daily(dataset(range(6), first, (first, first + HOUR), units="mm"), subdaily=True)


HOURLY = showers(pd.date_range("2000", periods=24 * 20, freq="h"), wet=0.15)


def running(every="24h", offset="0h"):
    return HOURLY.groupby((HOURLY.index - pd.Timedelta(offset)).floor(every)).cumsum()


def test_running_totals_that_the_metadata_mark_are_differenced():
    era5_land = dataset(running(offset="1h") / 1000, HOURLY.index, units="m", GRIB_stepType="accum")
    era5 = dataset(HOURLY / 1000, HOURLY.index, units="m", GRIB_stepType="accum")
    ends = HOURLY.index + HOUR
    bounded = dataset(running(), ends, (HOURLY.index.floor("D"), ends), units="mm")
    for data in (era5_land, era5, bounded):
        np.testing.assert_allclose(
            msp.read_daily(data, subdaily=True)[1:, 0], HOURLY[1:], atol=1e-9
        )
    with pytest.raises(msp.InputError, match="running totals"):
        open_field(era5_land)


@pytest.mark.parametrize(("every", "offset"), [("24h", "9h"), ("12h", "0h"), ("9999D", "0h")])
def test_other_running_totals_are_refused_and_the_advice_works(every, offset):
    totals = running(every, offset)
    with pytest.raises(msp.InputError, match=r"running_totals=True .* or False"):
        msp.read_daily(totals, subdaily=True)
    read = msp.read_daily(totals, subdaily=True, running_totals=True)
    np.testing.assert_allclose(read[1:, 0], HOURLY[1:], atol=1e-9)
    np.testing.assert_array_equal(
        msp.read_daily(totals, subdaily=True, running_totals=False)[:, 0], totals
    )


DAILY = showers(pd.date_range("2000", "2002-12-31"), mean=7)


@pytest.mark.parametrize("period", ["Y", "M"])
def test_a_counter_that_is_emptied_now_and_then_loses_only_that_day(period):
    totals = DAILY.groupby(DAILY.index.to_period(period)).cumsum()
    with pytest.raises(msp.InputError, match="running_totals=True"):
        msp.read_daily(totals)
    read = msp.read_daily(totals, running_totals=True)
    np.testing.assert_allclose(read[1:, 0], DAILY.mask(totals.diff() < -1e-9)[1:], atol=1e-9)


def test_values_that_nothing_names_are_checked_as_rain_but_a_rivers_gaps_pass():
    with pytest.raises(msp.InputError, match="running total"):
        msp.read_daily(running().rename("A"), subdaily=True)
    with pytest.warns(msp.MspWarning, match="only wet days"):
        msp.read_daily(DAILY[DAILY > 0].rename("A"))
    msp.read_daily((DAILY + 1).sample(frac=0.8, random_state=0).rename("A"))


def test_hourly_rain_in_the_wrong_units_is_told():
    hours = showers(pd.date_range("2000", periods=9000, freq="h"), wet=0.1)
    with pytest.warns(msp.MspWarning, match="no day brings 10 mm"):
        msp.read_daily(hours / 1000, subdaily=True)


@pytest.mark.parametrize("layout", ["rows", "blanks", "traces", "hours"])
def test_a_list_of_wet_days_is_told_and_the_advice_works(layout):
    truth = HOURLY if layout == "hours" else DAILY
    wet = truth.index[truth > 0]
    listed = truth.where(truth > 0).astype(object)
    listed[wet[5]] = -999
    if layout == "traces":
        listed[listed[wet[0] : wet[-1]].index[::4].difference(wet)] = "T"
    table = (listed if layout == "blanks" else listed.dropna()).to_frame()
    options = {"missing": -999, "subdaily": layout == "hours"}
    with pytest.warns(msp.MspWarning, match="only wet") as said:
        msp.read_daily(table, **options)
    read = msp.read_daily(table, absent=advice(said[0].message, "absent"), **options)
    expected = truth.mask(truth.index == wet[5])[wet[0] : wet[-1]]
    np.testing.assert_array_equal(read.sel(time=expected.index)[:, 0], expected)
    assert read.count() == expected.count()


@pytest.mark.parametrize(
    ("values", "message", "option"),
    [
        (DAILY * 24, "more than falls anywhere", {"units": "0.1 mm"}),
        (DAILY / 24, "no day brings 10 mm", {"units": "mm/h"}),
        (DAILY + 3, "no dry day", {"variable": "level"}),
    ],
)
def test_rain_that_cannot_be_is_told(values, message, option):
    with pytest.warns(msp.MspWarning, match=message):
        msp.read_daily(values.rename("value"), units="mm")
    msp.read_daily(values.rename("value"), **option)


def test_a_desert_a_monsoon_and_a_gauge_with_gaps_pass():
    msp.read_daily(showers(DAILY.index, wet=0.02, mean=1))
    msp.read_daily(showers(DAILY.index, wet=0.6, mean=50))
    msp.read_daily(DAILY.sample(frac=0.5, random_state=0))


def rotated(names=("rlon", "rlat"), marked=True):
    """The corners and the middle of EURO-CORDEX's grid."""
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    kinds = zip(
        names, ("grid_longitude", "grid_latitude"), ([-28.375, 0], [-23.375, 0]), strict=True
    )
    axes = {n: (n, v, {"standard_name": kind} if marked else {}) for n, kind, v in kinds}
    rain = ("time", *names[::-1]), np.ones((4, 2, 2)), {"units": "mm", "grid_mapping": "pole"}
    return xr.Dataset({"pr": rain, "pole": ((), 0, pole)}, axes | {"time": DAYS})


@pytest.mark.parametrize("names", [("rlon", "rlat"), ("lon", "lat")])
@pytest.mark.parametrize("marked", [True, False])
def test_a_rotated_grid_gets_its_true_places(names, marked):
    read = msp.read_daily(rotated(names, marked))
    places = np.array([read["lon"], read["lat"]]).T[[0, 3]]
    np.testing.assert_allclose(places, [[-10.0639, 21.9878], [18, 50.75]], atol=1e-4)
    assert cell_ids(open_field(rotated(names, marked))).values.ravel().tolist() == list(
        read["site"]
    )


def test_rotated_axes_without_their_pole_are_no_longitudes():
    with pytest.warns(msp.MspWarning, match="rotated"):
        read = msp.read_daily(rotated(("lon", "lat"))["pr"])
    assert {"x", "y"} <= set(read.coords) and "lat" not in read.coords


@pytest.mark.parametrize("chunks", [None, {"time": 2}])
def test_a_field_is_masked_and_dated_as_it_is_read(tmp_path, chunks):
    ends = DAYS + 24 * HOUR
    data = dataset([1, 500, 3, 4], ends, (DAYS, ends), units="mm", valid_max=100.0)
    data["time"].encoding["units"] = "days since 2000-01-01"
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    field = open_field(tmp_path / "a.nc", chunks=chunks)
    assert not field["pr"].variable._in_memory
    assert list(field.indexes["time"]) == list(DAYS)
    np.testing.assert_array_equal(field["pr"], [1, np.nan, 3, 4])


HALVES = showers(pd.date_range("2000", periods=48 * 6, freq="30min"))


@pytest.mark.parametrize("days", [1, 5])
@pytest.mark.parametrize(
    ("name", "how"), [("rain_mm", "sum"), ("rain (mm/h)", "mean"), ("flow_m3s", "mean")]
)
def test_a_step_that_changes_is_told_and_the_advice_works(days, name, how):
    hourly = HALVES.resample("h").agg(how)
    mixed = pd.concat([hourly[: 24 * days], HALVES[48 * days :]]).to_frame(name)
    with pytest.warns(msp.MspWarning, match="in part it is 1 hour, not 30 minutes") as said:
        msp.read_daily(mixed, subdaily=True)
    read = msp.read_daily(mixed, step=advice(said[0].message, "step"))
    assert list(read.indexes["time"]) == list(hourly.index)
    np.testing.assert_allclose(read[:, 0], hourly)


def test_steps_that_do_not_divide_each_other():
    times = pd.date_range("2000", periods=144, freq="10min")
    times = times.append(pd.date_range("2000-01-02", periods=96, freq="15min"))
    rain = pd.Series(1.0, times, name="rain_mm")
    with pytest.warns(msp.MspWarning, match="step='30min'"):
        msp.read_daily(rain, subdaily=True)
    assert msp.read_daily(rain, step="30min").values.ravel().tolist() == [3] * 48 + [2] * 48


@pytest.mark.parametrize(
    ("header", "row"),
    [("Heure", "0{}00"), ("Stunde", "{}"), ("at,zone", "0{}:00,UTC"), ("when", "{}")],
)
def test_a_column_of_times_under_another_name(save, header, row):
    rows = "".join(f"2000-01-01,{row.format(k)},{k % 2}\n" for k in range(4))
    path, options = save(f"date,{header},flow\n{rows}"), {"subdaily": True}
    if header == "when":
        with pytest.raises(msp.InputError, match="name that 'time' with columns="):
            msp.read_daily(path, variable="flow", **options)
        options["columns"] = ["date", "time", "flow"]
    assert msp.read_daily(path, **options).indexes["time"].hour.tolist() == [0, 1, 2, 3]


def test_make_blocks_tells_of_a_step_that_changes():
    mixed = pd.concat([HALVES[:48:2], HALVES[48:]]).rename_axis("time").to_xarray()
    with pytest.warns(msp.MspWarning, match="step changes"):
        msp.make_blocks(mixed, duration="1h", max_missing=1)


def test_a_longer_step_keeps_gaps_and_takes_files_with_other_steps():
    coarse = HALVES.resample("3h").sum().to_frame("b (mm)")
    read = msp.read_daily([HALVES.drop(HALVES.index[50]).to_frame("a (mm)"), coarse], step="1D")
    expected = HALVES.resample("D").sum()
    np.testing.assert_allclose(read.sel(site="b"), expected)
    np.testing.assert_allclose(read.sel(site="a"), expected.mask(expected.index.day == 2))
    for step in ("7h", "10min", 1, "1D"):
        with pytest.raises(msp.InputError, match="step="):
            msp.read_daily(HALVES[:40], step=step)


@pytest.mark.parametrize("name", ["water_level_m", "Stage (ft)", "q_m3s", "zos (m)"])
def test_hourly_levels_are_not_advised_to_be_summed(name):
    levels = HOURLY.to_frame(name)
    apart = levels.assign(date=levels.index.date, clock=levels.index.time).reset_index(drop=True)
    for source in (levels, apart, levels.rename_axis("time").to_xarray()):
        with pytest.raises(msp.InputError, match=r"subdaily=True.*max\(skipna") as refusal:
            msp.read_daily(source)
        assert "sum" not in str(refusal.value)


def test_local_times_name_the_change_of_the_clocks():
    local = TRUTH.index.tz_localize("UTC").tz_convert("America/New_York").tz_localize(None)
    table = pd.DataFrame({"date": local, "flow": np.arange(len(local))})
    with pytest.raises(msp.InputError, match="clocks go back, add a column tz"):
        msp.read_daily(table, subdaily=True)
    read = msp.read_daily(table.assign(tz="America/New_York"), subdaily=True)
    assert list(read.indexes["time"]) == list(TRUTH.index)
    with pytest.raises(msp.InputError, match="time zone 'summer' is unknown"):
        msp.read_daily(table.assign(tz=["summer", "winter"] * 240), subdaily=True)
