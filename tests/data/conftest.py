import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def save(tmp_path):
    def write(content, name="records.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def record():
    """Make a daily DataArray that holds `value` at every site."""

    def make(start, end, sites=("a",), value=1.0, calendar=None):
        if calendar:
            time = xr.date_range(start, end, calendar=calendar, use_cftime=True)
        else:
            time = pd.date_range(start, end)
        values = np.full((len(time), len(sites)), value)
        return xr.DataArray(values, {"time": time, "site": list(sites)}, ("time", "site"))

    return make


@pytest.fixture
def dly_line():
    """Make a line of a .dly file from {day: (value, measurement, quality and source flags)}."""

    def make(element, days, month="200001", station="USC00000001"):
        fields = (days.get(day, (-9999, "   ")) for day in range(1, 32))
        return f"{station}{month}{element}" + "".join(f"{v:5}{f}" for v, f in fields) + "\n"

    return make
