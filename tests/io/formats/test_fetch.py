import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

import pymc_msp as msp
from pymc_msp.io.formats import fetch

ID = "USC00000001"
RECORDS = f"/by_station/{ID}.csv.gz"
FILES = {
    RECORDS: gzip.compress(f"{ID},20000101,PRCP,123,,,7,\n".encode()),
    "/ghcnd-stations.txt": f"{ID}  36.4622 -116.8669  -59.1 CA DEATH VALLEY\n".encode(),
}


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """A loopback server that commits each of `faults` in turn, and then behaves."""
    state = SimpleNamespace(faults=[], requests=[], waits=[], cache=tmp_path / "cache")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            fault = state.faults.pop(0) if state.faults else None
            if fault == "busy" or self.path not in FILES:
                return self.send_error(503 if fault else 404)
            body = b"<html>Closed today</html>" if fault == "page" else FILES[self.path]
            self.send_response(200)
            if fault in ("encoded", "encoded and cut"):
                self.send_header("Content-Encoding", "gzip")
                body = body if self.path == RECORDS else gzip.compress(body)
            if fault not in ("cut without a length", "encoded and cut"):
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:-9] if "cut" in str(fault) else body)

        def log_message(self, *args):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(fetch, "time", SimpleNamespace(sleep=state.waits.append))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        state.fetch = lambda ids, **options: msp.fetch_ghcn(
            ids, cache=state.cache, url=url, **options
        )
        yield state
        server.shutdown()


def test_download_read_and_reuse(archive, capsys):
    paths = archive.fetch([ID])
    assert capsys.readouterr().err == ""  # a bar is for terminals
    daily = msp.read_daily(paths)
    assert (daily.item(), daily["lat"].item()) == (12.3, 36.4622)
    assert archive.fetch(ID) == paths
    assert archive.requests == list(FILES)


@pytest.mark.parametrize(
    "fault", ["busy", "cut", "cut without a length", "encoded and cut", "page"]
)
def test_faults_are_retried_and_leave_no_file(archive, fault):
    archive.faults = [fault] * 3
    with pytest.raises(msp.InputError, match="in 3 attempts"):
        archive.fetch(ID, retries=2)
    assert list(archive.cache.iterdir()) == []
    assert archive.waits == [1, 2]
    archive.faults = [fault] * 2
    assert archive.fetch(ID, retries=2)[0].read_bytes() == FILES[RECORDS]


def test_a_failed_refresh_keeps_the_old_file(archive):
    path = archive.fetch(ID)[0]
    archive.faults = ["cut"]
    with pytest.raises(msp.InputError, match="Could not download"):
        archive.fetch(ID, refresh=True, retries=0)
    assert path.read_bytes() == FILES[RECORDS]


def test_an_unknown_station_is_asked_for_once_and_a_malformed_id_never(archive):
    with pytest.raises(msp.InputError, match=r"USC00000002.*Check the station id"):
        archive.fetch("USC00000002")
    with pytest.raises(msp.InputError, match=r"Not GHCN-Daily station ids: \.\./x"):
        archive.fetch([ID, "../x"])
    assert len(archive.requests) == 1


def test_replies_that_the_server_packs_are_read(archive):
    archive.faults = ["encoded"] * 2
    assert msp.read_daily(archive.fetch(ID))["lat"].item() == 36.4622


def test_a_station_that_the_archive_lacks_does_not_stop_the_rest(archive):
    with pytest.warns(msp.MspWarning, match="no file for USC00000002"):
        paths = archive.fetch(["USC00000002", ID])
    assert msp.read_daily(paths)["site"].values.tolist() == [ID]
