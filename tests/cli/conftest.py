import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.cli import main
from pymc_msp.demo import demo_network
from tests.report.reading import no_drawing  # noqa: F401


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Four simulated stations as a user's files, and spoiled copies of them."""
    folder = tmp_path_factory.mktemp("command")
    daily, soi, _ = demo_network()
    wide = daily.isel(site=slice(4)).to_pandas().rename_axis("date")
    long = wide.stack().rename("rain (mm)").reset_index()
    places = pd.DataFrame({"station": wide.columns, "lon": [-121, -120, -122, -119]})
    places["lat"], places["downstream"] = [38, 39, 36, 37], ["", "SIM01", "SIM01", "SIM02"]
    tables = {
        "daily": long,
        "places": places,
        "swapped": places.rename(columns={"lon": "lat", "lat": "lon"}),
        "three": places[:3],
        "soi": soi.rename_axis("date").reset_index(),
        "short_soi": soi[:300].rename_axis("date").reset_index(),
        "coded": long.replace({"rain (mm)": {long["rain (mm)"].max(): -999}}),
        "negative": long.replace({"rain (mm)": {long["rain (mm)"].max(): -3}}),
        "monthly": long[long["date"].dt.day == 1],
        "twice": pd.concat([long, long[:1].assign(**{"rain (mm)": 77})]),
        "ambiguous": pd.DataFrame({"date": ["01/02/2000", "02/02/2000", "01/03/2000"], "a": 1}),
        "dry": long.assign(**{"rain (mm)": long["rain (mm)"].where(long["site"] != "SIM02", 0)}),
        "maxima": msp.demo_blocks()["maxima"][:, :4].to_pandas().rename_axis("year").reset_index(),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "empty.csv").touch()
    (folder / "noise.csv").write_bytes(np.random.default_rng(0).bytes(500))
    (folder / "cut.csv.gz").write_bytes(b"\x1f\x8b\x08\x00")
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("TQDM_MININTERVAL", "15")

    def run(words, *more):
        try:
            status = main([*words.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def blocks(folder):
    daily = msp.read_daily(folder / "daily.csv", folder / "places.csv")
    return msp.make_blocks(daily, "Dec-Mar", covariates={"soi": msp.read_index(folder / "soi.csv")})
