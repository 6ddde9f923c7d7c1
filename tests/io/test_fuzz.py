"""Damaged files end in data or in an InputError, and in nothing else."""

import random
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

PIECES = [
    *(bytes([c]) for c in b',;\t \n\r"-.:/09eT(\0\xff'),
    b"", b"\n\n", b"-9999", b"1e999", b"nan", b"inf", b"9" * 30, "²٣é".encode(), b"date", b"year",
    b"month", b"day", b"site", b"name", b"lon", b"lat", b"value", b"element", b"units", b"PRCP",
    b"MDPR", b"DAPR", b"qflag", b"2000-01-01", b"0000", b"31/12/1999", b"(mm)", b"12:00",
]  # fmt: skip
DLY = "".join(
    f"USC00000001200001{element}{days * 10}    3  7\n"
    for element, days in [
        ("PRCP", "   12T 7-9999       2 X7"),
        ("MDPR", "-9999   " * 3),
        ("DAPR", "-9999   " * 3),
    ]
)
YEAR = " 1.5 -0.2" * 6 + "\n"
LONG = "".join(f"a,{d:%Y%m%d},1.5\n" for d in pd.date_range("2000", periods=120))
RECORDS = pd.DataFrame({"station": ["USC00000001"], "date": "2000-01-01", "rain": 1.0})


def daily(path):
    return msp.read_daily(path, units="mm")


def stations(path):
    return msp.read_daily(RECORDS, path)


def maxima(path):
    return msp.blocks_from_maxima(path)["maxima"]


SEEDS = {
    "long": (
        daily,
        "Title\nsite,date,lon,lat,rain (mm)\na,2000-01-01,1,2,1.5\nb,2000-01-02,3,4,T\n",
    ),
    "large": (daily, "site,date,rain\n" + LONG),
    "wide": (daily, "date;a;b\n;mm;mm\n13.01.2000 07:00;1,5;\n14.01.2000 07:00;0;2\n"),
    "parts": (daily, "year month day rain\n2000 1 1 0.5\n2000 Jan 2 1\n"),
    "dly": (daily, DLY),
    "by station": (
        daily,
        "".join(f"USC00000001,2000010{r},,,7,\n" for r in ["1,PRCP,5", "3,MDPR,9", "3,DAPR,2"]),
    ),
    "online": (
        daily,
        'STATION,NAME,DATE,PRCP,PRCP_ATTRIBUTES,MDPR\nUSC00000001,"A, B",2000-01-01,1,"T,,7",\n',
    ),
    "ecad": (
        daily,
        "17-21 RR : rain in 0.1 mm\n(STAID: 27)\n"
        "SOUID, DATE, RR, Q_RR\n1,20000101, 5, 0\n1,20000102, 7, 1\n",
    ),
    "stations": (
        stations,
        "station,name,lon,lat,elevation,coast\nUSC00000001,A,+014:24:59,50.1N,12,3\n",
    ),
    "station list": (stations, "USC00000001  36.4622 -116.8669  -59.1 CA DEATH VALLEY\n"),
    "psl": (msp.read_index, f"1950 1951\n1950{YEAR}1951{YEAR}-99.9\nnotes\n"),
    "cpc": (msp.read_index, f"ANOMALY\n1950{YEAR}STANDARDIZED\n1950{YEAR}"),
    "seasons": (msp.read_index, "SEAS YR TOTAL ANOM\nDJF 1950 24.7 -1.5\nJFM 1950 25.1 -1.3\n"),
    "index": (msp.read_index, "date,soi\n1950-01,0.5\n1950-02,-1\n"),
    "annual": (msp.read_index, "# mean\n1950 0.5\n1951 -1\n"),
    "daily index": (msp.read_index, "1950 1 1 0.5\n1950 1 2-1.5\n"),
    "teleconnections": (msp.read_index, "yyyy mm NAO ANOM\n1950 1 0.5-99.90\n1950 2 1 2\n"),
    "gistemp": (
        msp.read_index,
        "in 0.01 degrees Celsius\nYear Jan to J-D D-N DJF MAM JJA SON\n"
        f"1950{' 5' * 13}**** 1 2 3 4 1950",
    ),
    "mauna loa": (msp.read_index, "# CO2\n1958 3 1958.2027 315.7 314.4 -1 -9.99 -0.99\n"),
    "dwd list": (
        lambda path: msp.read_daily(RECORDS.assign(station="3"), path),
        "Stations_id\n00003 18910101 20110331   202   50.7827  6.0941 Aachen\n",
    ),
    "day of year": (daily, "year,doy,rain\n1999,365,1\n1999,366,\n2000,1,2\n"),
    "hours": (
        lambda path: msp.read_daily(path, subdaily=True),
        "date,time,rain\n2000-01-01,22:00,1\n2000-01-01,23:00,0\n2000-01-02,01:00,2\n",
    ),
    "named": (
        lambda path: msp.read_daily(path, columns=["date", "time", "rain", ""], step="2h"),
        "note\n2000-01-01 22:00 1 a\n2000-01-01 23:00 0 a\n2000-01-02 01:00 2 a\n",
    ),
    "dated maxima": (
        lambda path: msp.blocks_from_maxima(path, season="Oct-Sep")["maxima"],
        "site,date,mm\na,2000-03-14,1.5\na,2000-11-02,3\n",
    ),
    "maxima": (maxima, "year,a,b\n2000,1.5,2\n2001,3,\n"),
    "long maxima": (maxima, "site,year,rain_mm\na,2000,1.5\nb,2001,3\n"),
}

ARCHIVES = [
    "knmi", "knmi gauges", "dwd", "bom", "canada", "canada, new", "midas", "ireland", "usgs",
    "camels", "camels flow", "climpact",
]  # fmt: skip
RIVERS = ["nrfa", "grdc", "gkd", "gesla", "usgs, 15 minutes", "usgs peaks", "nrfa peaks"]


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        parts = re.split(rng.choice([rb"([,; \n])", rb"([,; \n])", rb"(\n)", rb"(.)"]), content)
        i, j = rng.randrange(len(parts)), rng.randrange(len(parts))
        action = rng.randrange(8)
        if action == 0:
            parts = parts[: i + 1]
        elif action == 1:
            parts[i], parts[j] = parts[j], parts[i]
        elif action == 2:
            parts.insert(i, parts[j])
        else:
            parts[i] = rng.choice(PIECES)
        content = b"".join(parts)
    return content


@pytest.mark.parametrize("rounds", [12, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [*SEEDS, *ARCHIVES, *RIVERS])
def test_damaged_files(save, archives, rivers, name, rounds):
    read, text = SEEDS.get(name) or (
        maxima if "peaks" in name else msp.read_daily,
        (archives | rivers)[name],
    )
    rng, refused = random.Random(name), 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", msp.MspWarning)
        assert np.isfinite(read(save(text))).any()
        for _ in range(rounds):
            content = damaged(text.encode(), rng)
            try:
                values = np.asarray(read(save(content)))
            except msp.InputError as error:
                refused += 1
                assert str(error).strip()
            except Exception as error:
                error.add_note(f"The file was {content!r:.400}")
                raise
            else:
                assert np.isfinite(values).any() and not np.isinf(values).any(), content
    # A short file may not survive any of a few rounds.
    assert 0 < refused < max(rounds, 40)
