"""Time and memory of reading and blocking 100 years at 50 and at 500 stations.

Run ``python benchmarks/reading.py [LAYOUT ...]``. The records are simulated, written to a
temporary folder, and read in a fresh process, whose peak resident memory is reported.
"""

import platform
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

DATES = pd.date_range("1921-01-01", "2020-12-31")
LAYOUTS = ("long", "wide", "per-station", "dly", "by-station", "netcdf")


def simulate(stations: int) -> pd.DataFrame:
    """Tenths of a millimetre, on three days in ten."""
    rng = np.random.default_rng(0)
    shape = len(DATES), stations
    tenths = (rng.gamma(0.7, 90, shape) * (rng.random(shape) < 0.3)).astype(int)
    return pd.DataFrame(tenths, DATES.rename("date"), [f"XX{i:09}" for i in range(stations)])


def write(layout: str, tenths: pd.DataFrame, folder: Path) -> None:
    if layout == "wide":
        (tenths / 10).to_csv(folder / "wide.csv")
    elif layout == "netcdf":
        array = xr.DataArray(tenths / 10, dims=("time", "site"), attrs={"units": "mm"})
        array.to_dataset(name="pr").to_netcdf(folder / "pr.nc", engine="h5netcdf")
    elif layout == "long":
        dates = DATES.strftime("%Y-%m-%d").tolist()
        with open(folder / "long.csv", "w") as file:
            file.write("station,date,prcp_mm\n")
            for site, column in tenths.items():
                rows = zip(dates, column.tolist(), strict=True)
                file.writelines(f"{site},{date},{v // 10}.{v % 10}\n" for date, v in rows)
    elif layout == "per-station":
        dates = DATES.strftime("%Y-%m-%d").tolist()
        for site, column in tenths.items():
            rows = zip(dates, column.tolist(), strict=True)
            text = "".join(f"{date},{v // 10}.{v % 10}\n" for date, v in rows)
            (folder / f"{site}.csv").write_text("date,prcp_mm\n" + text)
    elif layout == "by-station":
        dates = DATES.strftime("%Y%m%d").tolist()
        for site, column in tenths.items():
            rows = zip(dates, column.tolist(), strict=True)
            text = "".join(f"{site},{date},PRCP,{v},,,7,0700\n" for date, v in rows)
            (folder / f"{site}.csv").write_text(text)
    else:
        months = DATES[DATES.day == 1].strftime("%Y%m")
        for site, column in tenths.items():
            padded = np.full((len(months), 31), -9999)
            padded[np.cumsum(DATES.day == 1) - 1, DATES.day - 1] = column
            line = f"{site}%sPRCP" + "%5d  7" * 31 + "\n"
            text = "".join(line % (m, *row) for m, row in zip(months, padded.tolist(), strict=True))
            (folder / f"{site}.dly").write_text(text)


def measure(folder: str) -> None:
    from pymc_msp import make_blocks, read_daily

    wall, processor = time.perf_counter(), time.process_time()
    blocks = make_blocks(read_daily(folder))
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    # getrusage would also count the memory of the process that wrote the files.
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(wall, processor, int(peak) * 1024 / 1e9, float(blocks["maxima"].sum()))


def main(layouts: list[str]) -> None:
    print(platform.platform(), "Python", platform.python_version(), "pandas", pd.__version__)
    print("layout      stations  seconds  processor seconds  peak GB")
    for layout in layouts:
        for stations in (50, 500):
            tenths = simulate(stations)
            with TemporaryDirectory() as folder:
                write(layout, tenths, Path(folder))
                output = subprocess.check_output([sys.executable, __file__, "--measure", folder])
            wall, processor, peak, total = map(float, output.split())
            expected = tenths.groupby(DATES.year).max().to_numpy().sum() / 10
            np.testing.assert_allclose(total, expected, rtol=1e-12)
            print(f"{layout:11} {stations:8} {wall:8.1f} {processor:18.1f} {peak:8.2f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:] or list(LAYOUTS))
