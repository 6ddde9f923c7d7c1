import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")

# Spellings, by their size in millimetres and by how many of them make a day.
DEPTHS = {
    "mm": 1, "MM": 1, "millimetres": 1, "Millimeter": 1, "kg m-2": 1, "kg/m2": 1, "kg m**-2": 1,
    "kg/m^2": 1, "kg m⁻²": 1, "kgm-2": 1, "kg.m-2": 1, "l/m2": 1, "cm": 10, "m": 1000,
    "meters": 1000, "m of water equivalent": 1000, "in": 25.4, "Inches": 25.4, "ft": 304.8,
}  # fmt: skip
SCALES = {"": 1, "0.1 ": 0.1, "0,1 ": 0.1, "1/10 ": 0.1, "tenths of ": 0.1, "hundredths ": 0.01}
TIMES = {
    "s": 86400,
    "sec": 86400,
    "second": 86400,
    "min": 1440,
    "h": 24,
    "hr": 24,
    "d": 1,
    "day": 1,
}
PER = ["/{}", " / {}", " per {}", " {}-1", " {}^-1", " {}**-1", ".{}-1"]


def series(units, value, name="pr", **attrs):
    time = {"time": pd.date_range("2000", periods=3)}
    return xr.DataArray(np.full(3, float(value)), time, name=name, attrs={"units": units, **attrs})


def first(data, **options):
    daily = msp.read_daily(data, **options)
    return pytest.approx(daily.values[0, 0], rel=1e-10), daily.attrs["units"]


@settings(max_examples=80)
@given(*map(st.sampled_from, [list(SCALES), list(DEPTHS), ["", *PER], list(TIMES)]), st.booleans())
def test_any_spelling_of_a_unit_gives_the_same_rain(scale, depth, per, time, stated):
    units = scale + depth + per.format(time)
    value = 12.5 / (SCALES[scale] * DEPTHS[depth] * (TIMES[time] if per else 1))
    read = first(series(units, value)) if stated else first(series("", value), units=units)
    assert read == (12.5, "mm")


@settings(max_examples=80)
@given(st.text("mkgsdhinC0123-/^*. ()°@e", min_size=1, max_size=8).filter(str.strip))
def test_any_other_text_is_converted_or_named(units):
    try:
        assert msp.read_daily(series(units, 0)).attrs["units"] == "mm"
    except msp.MspWarning as warning:
        assert repr(units.strip()) in str(warning)


@pytest.mark.parametrize(
    ("units", "factor"),
    [("kg/m2s", 86400), ("kg/(m2 s)", 86400), ("kgm-2s-1", 86400), ("mm/3h", 8), ("mm/24h", 1)],
)
@pytest.mark.parametrize(
    "metadata",
    [{"name": "Rainf"}, {"standard_name": "precipitation_flux"}, {"long_name": "Precipitation"}],
)
def test_rates_of_rain_are_converted(units, factor, metadata):
    assert first(series(units, 2e-4, **{"name": "v1"} | metadata)) == (2e-4 * factor, "mm")


@pytest.mark.parametrize(
    ("units", "metadata", "label"),
    [
        ("m/sec", {"standard_name": "wind_speed"}, "m s-1"),
        ("meters per second", {}, "m s-1"),
        ("ms-1", {}, "m s-1"),
        ("cm s-1", {}, "cm s-1"),
        ("mph", {}, "mph"),
        ("mm/s", {"standard_name": "upward_sea_water_velocity"}, "mm/s"),
        ("mm/s", {"name": "current"}, "mm/s"),
        ("kg m-2 s-1", {"standard_name": "surface_upward_mass_flux_of_methane"}, "kg m-2 s-1"),
        ("deg C", {}, "degC"),
        ("degrees_Celsius", {}, "degC"),
        ("F", {}, "degF"),
        ("cfs", {}, "ft3 s-1"),
        ("W m-2", {}, "W m-2"),
    ],
)
def test_other_quantities_keep_their_values(units, metadata, label):
    assert first(series(units, 20, **{"name": "v1"} | metadata)) == (20, label)


@pytest.mark.parametrize(("name", "units"), [("pr", "pts"), ("pr", "hPa"), ("level", "Fuss")])
def test_a_unit_that_is_not_understood_is_told_and_the_advice_works(name, units):
    with pytest.warns(msp.MspWarning, match=f"'{units}' .* not understood.*Give units="):
        assert first(series(units, 2, name)) == (2, units)
    assert first(series(units, 2, name), units="mm") == (2, "mm")


@pytest.mark.parametrize(
    ("name", "stated", "units", "expected"),
    [
        ("tp", "m", "m/h", (24, "mm")),
        ("tp", "m", "mm", (0.001, "mm")),
        ("tas", "K", "degC", (0.001, "degC")),
    ],
)
def test_the_option_overrides_the_file(name, stated, units, expected):
    with pytest.warns(msp.MspWarning, match="relabels"):
        assert first(series(stated, 0.001, name), units=units) == expected


@pytest.mark.parametrize(("element", "expected"), [("SNOW", 254), ("PRCP", 25.4), ("TMAX", 25.4)])
def test_the_advice_on_noaa_units_gives_the_archive_values(save, dly_line, element, expected):
    order = save(f"STATION,DATE,{element}\nUSC00000001,2000-01-01,254\n")
    with pytest.raises(msp.InputError) as error:
        msp.read_daily(order, variable=element)
    last = re.findall("units='(.*?)'", str(error.value))[-1]
    archive = save(dly_line(element, {1: (254, "   ")}), "a.dly")
    assert first(order, variable=element, units=last)[0] == expected
    assert first(archive, variable=element)[0] == expected


def test_words_that_udunits_knows_stay_in_names(save):
    daily = msp.read_daily(save("date,Flint (MI),Taos (NM)\n2000-01-01,1,2\n"))
    assert daily["site"].values.tolist() == ["Flint (MI)", "Taos (NM)"]
