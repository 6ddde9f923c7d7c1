"""`pymc-msp fetch`, against an archive served from this machine."""

import gzip
import shlex
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.cli import main
from pymc_msp.io.formats.inventory import stations_near

# id: longitude, latitude, first and last year. A degree of latitude is 111.2 km.
STATIONS = {
    "ZZC00000001": (-105.0, 40.0, 1981, 2020),
    "ZZC00000002": (-105.0, 40.5, 1976, 2020),
    "ZZC00000003": (-105.4, 39.7, 1986, 2020),
    "ZZC00000004": (-105.1, 40.1, 2011, 2020),
    "ZZC00000005": (-105.0, 41.0, 1971, 2020),
}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """The server's address, and the tenths of a millimetre that it holds."""
    folder, rng = tmp_path_factory.mktemp("archive"), np.random.default_rng(0)
    (folder / "by_station").mkdir()
    days = pd.date_range("1971", "2020-12-31")
    storms = pd.Series(rng.gamma(0.3, 100, len(days)), days)
    tenths, places, inventory = {}, "", ""
    for site, (lon, lat, first, last) in STATIONS.items():
        rain = (storms * rng.lognormal(0, 0.5, len(days))).round().astype(int)[str(first) :]
        lines = f"{site}," + rain.index.strftime("%Y%m%d") + ",PRCP," + rain.astype(str) + ",,,7,\n"
        text = "".join(lines) + f"{site},20200101,TMAX,-55,,,7,\n{site},20200102,TMAX,31,,,7,\n"
        (folder / f"by_station/{site}.csv.gz").write_bytes(gzip.compress(text.encode(), 1))
        tenths[site] = rain
        places += f"{site} {lat:8.4f} {lon:9.4f} 1600.0 CO PLACE, NUMBER {site[-1]}\n"
        inventory += f"{site} {lat:8.4f} {lon:9.4f} PRCP {first} {last}\n"
        inventory += f"{site} {lat:8.4f} {lon:9.4f} TMAX 2020 2020\n"
    (folder / "ghcnd-stations.txt").write_text(places)
    (folder / "ghcnd-inventory.txt").write_text(inventory)

    class Silent(SimpleHTTPRequestHandler):
        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), partial(Silent, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", pd.DataFrame(tenths)
        server.shutdown()


@pytest.fixture
def fetch(archive, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("TQDM_MININTERVAL", "15")
    monkeypatch.setattr("pymc_msp.report.writing._image", lambda picture: "data:,")

    def run(words, path=""):
        fixed = ["--quiet", "--cache", "cache", "--url", archive[0] + path]
        status = main(["fetch", *words.split(), *fixed])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


def test_from_a_place_to_a_report(fetch, archive, tmp_path):
    status, out = fetch("--near -105 40 --radius 100 --report r.html")
    assert status == 0, out
    daily = msp.read_daily(tmp_path / "ghcn")
    assert sorted(daily["site"].values) == list(STATIONS)[:3] and daily.attrs["units"] == "mm"
    expected = archive[1].loc["1976":, daily["site"].values] / 10
    np.testing.assert_allclose(daily, expected, atol=1e-5)
    assert "PLACE, NUMBER 2" in (tmp_path / "r.html").read_text(encoding="utf-8")
    command = next(line for line in out.splitlines() if line.startswith("  pymc-msp fit"))
    assert shlex.split(command)[-2:] == ["--report", "r.html"]


def test_another_element_and_a_second_fetch(fetch, tmp_path):
    words = "--near -105 40 --radius 5 --variable tmax --min-years 1"
    assert fetch(words)[0] == 0
    daily = msp.read_daily(tmp_path / "ghcn")
    assert daily.values.ravel().tolist() == [-5.5, 3.1] and daily.attrs["units"] == "degC"
    assert "--overwrite" in fetch(words)[1]
    assert fetch(f"{words} --overwrite")[0] == 0


@pytest.mark.parametrize(
    ("words", "kept"),
    [
        ("--near -105 40 --radius 111", "213"),
        ("--near 255 40 --radius 112", "5213"),
        ("--near -105 40 --radius 112 --most 2", "52"),
        ("--near -105 40 --min-years 10", "2134"),
        ("--near -105 40 --years 1971-2010", "21"),
    ],
)
def test_the_choice_of_stations(fetch, tmp_path, words, kept):
    out = fetch(f"{words} --list")[1]
    assert "".join(line[10] for line in out.splitlines() if line.startswith("ZZC")) == kept
    assert [path.name for path in tmp_path.rglob("*.*")] == ["ghcnd-inventory.txt"]


def test_distances_cross_the_date_line():
    inventory = pd.DataFrame({"lon": [-179.5, 170], "lat": 60, "first": 1950, "last": 2000})
    found = stations_near(inventory, 179.5, 60, 100, 30)
    assert found["km"].tolist() == [pytest.approx(111.195 / 2, rel=1e-4)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--near 40 -105", "longitude, then latitude"),
        ("--near -105 43", "the nearest is 223 km away"),
        ("--near -105 40 --min-years 60", "spans 45 years"),
        ("--near -105 40 --variable SNOW", "PRCP, TMAX"),
        ("--near -105 40 --list --report r.html", "cannot be used"),
    ],
)
def test_faults_name_the_way_out(fetch, tmp_path, words, message):
    status, out = fetch(words)
    assert status == 2 and message in out
    assert not (tmp_path / "ghcn").exists()


def test_a_wrong_mirror(fetch):
    assert "Check --url." in fetch("--near -105 40", path="/elsewhere")[1]
