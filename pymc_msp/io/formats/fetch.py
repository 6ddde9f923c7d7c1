"""`fetch_ghcn`: GHCN-Daily files from NOAA, kept in a local cache."""

import gzip
import os
import re
import time
import zlib
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...errors import InputError, listing
from ...guards import whole
from ...progress import progress_bar
from ..tables.names import bare_id
from ..tables.options import as_list
from .ghcn import STATION_ID

_ARCHIVE = "https://www.ncei.noaa.gov/pub/data/ghcn/daily/"
_STATION_LIST, _INVENTORY = "ghcnd-stations.txt", "ghcnd-inventory.txt"
_TIMEOUT_SECONDS, _RETRIES = 60, 3


def fetch_ghcn(
    ids: str | Sequence[str],
    *,
    cache: str | os.PathLike | None = None,
    refresh: bool = False,
    retries: int = _RETRIES,
    progress: bool = True,
    url: str = _ARCHIVE,
) -> list[Path]:
    """Download stations of NOAA's GHCN-Daily, and the list that holds their coordinates.

    A file enters the cache only when it is whole, and is not downloaded again.

    Parameters
    ----------
    ids : str or list of str
        Station ids, such as ``"USC00042319"``.
    cache : path, optional
        The folder to keep the files in. The default is in the user's cache folder.
    refresh : bool
        Download again, to get the latest days. The old file stays if that fails.
    retries : int
        Further attempts at a file after a failure of the network or the server.
    progress : bool
        Show a progress bar.
    url : str
        The archive, or a mirror of it.

    Returns
    -------
    list of pathlib.Path
        One file per station, then ``ghcnd-stations.txt``. `read_daily` takes the list as it is.

    Examples
    --------
    >>> daily = read_daily(fetch_ghcn(["USC00046074", "USC00042294"]))  # doctest: +SKIP
    """
    wanted = list(dict.fromkeys(bare_id(str(i).strip()) for i in as_list(ids)))
    if (bad := [i for i in wanted if not STATION_ID.fullmatch(i)]) or not wanted:
        raise InputError(
            f"Not GHCN-Daily station ids: {listing(bad) or 'none given'}. An id has 11 characters "
            "and begins with a country code in capitals, like USC00042319."
        )
    whole("retries", retries, 0)
    remote = [f"by_station/{station}.csv.gz" for station in wanted] + [_STATION_LIST]
    return _cached(remote, cache, refresh, retries, progress, url)


def fetch_inventory(
    cache: str | os.PathLike | None = None, refresh: bool = False, url: str = _ARCHIVE
) -> Path:
    """The archive's list of the first and last year of each element at each station."""
    return _cached([_INVENTORY], cache, refresh, _RETRIES, progress=False, url=url)[0]


def _cached(
    remote: list[str],
    cache: str | os.PathLike | None,
    refresh: bool,
    retries: int,
    progress: bool,
    url: str,
) -> list[Path]:
    import pooch  # with requests, too slow to import for every read

    if not re.match(r"https?://", str(url)):
        raise InputError(f"url={url!r} must begin with https:// or http://.")
    folder = Path(pooch.os_cache("pymc-msp") / "ghcn" if cache is None else cache).expanduser()
    paths = {name: folder / Path(name).name for name in remote}
    needed = [name for name in remote if refresh or not paths[name].is_file()]
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # its lines for each file would break up the progress bar
    try:
        quiet = not (progress and needed)
        for name in progress_bar(needed, "GHCN-Daily", unit="file", disable=quiet):
            _download(f"{url.rstrip('/')}/{name}", paths[name], retries)
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error}). Give another cache=.") from error
    finally:
        logger.setLevel(level)
    return list(paths.values())


def _download(address: str, target: Path, retries: int) -> None:
    import pooch
    import requests

    target.parent.mkdir(parents=True, exist_ok=True)
    downloader: Any = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=1 << 16)
    for attempt in range(retries + 1):
        if attempt:
            time.sleep(min(2 ** (attempt - 1), 30))
        # NOAA publishes no checksums, so a file is checked by its content before it is moved in.
        with TemporaryDirectory(dir=target.parent, prefix=".download-") as scratch:
            try:
                file = pooch.retrieve(address, None, target.name, scratch, downloader=downloader)
            except requests.RequestException as error:
                status = getattr(error.response, "status_code", None)
                if status == 404:
                    what = "the station id" if "/by_station/" in address else "url="
                    raise InputError(f"There is no {address}. Check {what}.") from error
                problem = f"HTTP status {status}" if status else type(error).__name__
                continue
            if _is_whole(Path(file)):
                os.replace(file, target)
                return
            problem = "what arrived is cut short, or is not GHCN-Daily data"
    raise InputError(
        f"Could not download {address} in {retries + 1} attempts: {problem}. Check the connection "
        "and call again; finished files are kept."
    )


def _is_whole(file: Path) -> bool:
    content = file.read_bytes()
    try:
        # A server that labels the file as gzip-encoded has it unpacked on the way.
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error):
        return False
    if file.name in (_STATION_LIST, _INVENTORY):
        return bool(re.match(rb"\S{11} +-?\d", content)) and content.endswith(b"\n")
    return file.name[:11].encode() in content[:200] and b"<" not in content[:200]
