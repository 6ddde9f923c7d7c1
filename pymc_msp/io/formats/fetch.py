"""`fetch_ghcn`: GHCN-Daily files from NOAA, kept in a local cache."""

import gzip
import os
import re
import time
import zlib
from collections.abc import Sequence
from pathlib import Path

from platformdirs import user_cache_path

from ...errors import InputError, listing, warn
from ...guards import whole
from ...progress import progress_bar
from ...writing import write_whole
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

    A file enters the cache only when it is whole, and is not downloaded again. A station that the
    archive lacks is left out, with a warning.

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
    if not re.match(r"https?://", str(url)):
        raise InputError(f"url={url!r} must begin with https:// or http://.")
    folder = Path(user_cache_path("pymc-msp") / "ghcn" if cache is None else cache).expanduser()
    paths = {name: folder / Path(name).name for name in remote}
    needed = [name for name in remote if refresh or not paths[name].is_file()]
    absent = []
    try:
        for name in progress_bar(
            needed, "GHCN-Daily", unit="file", disable=not (progress and needed)
        ):
            if _download(address := f"{url.rstrip('/')}/{name}", paths[name], retries):
                continue
            if not name.startswith("by_station/"):
                raise InputError(f"There is no {address}. Check url=.")
            absent.append(paths[name].name[:11])
            if len(absent) == len(remote) - 1:
                raise InputError(
                    f"{url} has no file for {listing(absent)}. Check the station ids and url=."
                )
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error}). Give another cache=.") from error
    if absent:
        warn(f"The archive has no file for {listing(absent)} at present. The others were fetched.")
    return [path for path in paths.values() if path.is_file()]


def _download(address: str, target: Path, retries: int) -> bool:
    """Fetch one file; False if the archive has none at that address."""
    import requests  # too slow to import for every read
    from urllib3.exceptions import HTTPError

    target.parent.mkdir(parents=True, exist_ok=True)
    asking = {"Accept-Encoding": "gzip"}
    for attempt in range(retries + 1):
        if attempt:
            time.sleep(min(2 ** (attempt - 1), 30))
        try:
            with requests.get(
                address, headers=asking, stream=True, timeout=_TIMEOUT_SECONDS
            ) as got:
                if got.status_code == 404:
                    return False
                got.raise_for_status()
                # Unpacked on the way, a reply that ends early would pass for a whole one.
                content = got.raw.read(decode_content=False)
        except (requests.RequestException, HTTPError) as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            problem = f"HTTP status {status}" if status else type(error).__name__
            continue
        if whole_file := _checked(content, target.name):
            write_whole(target, whole_file)
            return True
        problem = "what arrived is cut short, or is not GHCN-Daily data"
    raise InputError(
        f"Could not download {address} in {retries + 1} attempts: {problem}. Check the connection "
        "and call again; finished files are kept."
    )


def _checked(content: bytes, name: str) -> bytes | None:
    """What to keep of a reply, if it is whole. NOAA publishes no checksums, but gzip has one."""
    packed = b""
    try:
        # The archive packs a station's file, and the server may pack any file again.
        for _ in range(2):
            if content.startswith(b"\x1f\x8b"):
                packed, content = content, gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        return None
    if not packed and not content.endswith(b"\n"):
        return None
    if name in (_STATION_LIST, _INVENTORY):
        return content if re.match(rb"\S{11} +-?\d", content) else None
    is_data = name[:11].encode() in content[:200] and b"<" not in content[:200]
    return (packed or content) if is_data else None
