"""The command's flags."""

import argparse
import math
import re
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

FAMILIES = ("geometric-gaussian", "brown-resnick", "schlather", "extremal-t", "smith", "search")
_EXAMPLE = (
    "example: pymc-msp fit daily.csv --stations stations.csv --index soi=soi.csv --season Dec-Mar "
    "--recommended --report report.html"
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        # Otherwise a value such as -124,32,-114,42 is taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pymc-msp: error: {message}. See {self.prog} --help.\n")


class _Tail(argparse.Action):
    """One flag says which tail is fitted, and how it ends."""

    def __call__(self, _: Any, options: argparse.Namespace, value: Any, flag: Any = None) -> None:
        setattr(options, "tail_end" if value in ("open", "gev") else "tail", value)


def _typed(expected: str, read: Callable[[str], Any], good: Any = lambda _: True) -> Any:
    def convert(text: str) -> Any:
        try:
            value = read(text)
            if good(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {expected}; got {text!r}")

    return convert


def _number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _numbers(text: str) -> list[float]:
    return [_number(word) for word in text.split(",")]


def _named(expected: str, read: Callable[[str], Any]) -> Any:
    def split(text: str) -> tuple[str, Any]:
        name, value = text.split("=", 1)
        return name.strip(), read(value) if value else None

    return _typed(expected, split, lambda pair: pair[0].isidentifier() and pair[1] is not None)


def _pooling(text: str) -> tuple[str | None, str, str]:
    """[TERM=]KIND[:MEAN] as its three parts."""
    found = re.fullmatch(r"(?:(.+?)=)?\s*(pooled|spatial)\s*(?::(.+))?", text, re.IGNORECASE)
    if not found:
        raise ValueError(text)
    return found[1] and found[1].strip(), found[2].lower(), found[3] or "1"


def _level_prior(text: str) -> tuple[str | None, float, float, float]:
    """[SITE:]T=MEAN,SD as its four parts."""
    where, _, values = text.rpartition("=")
    site, _, period = where.rpartition(":")
    mean, sd = _numbers(values)
    return site.strip() or None, _number(period), mean, sd


def _event(text: str) -> float | dict[str, float | str]:
    kind, _, value = (part.strip() for part in text.partition("="))
    if kind == "block":
        return {kind: int(value) if value.isdigit() else value}
    return {kind: _number(value)} if kind == "period" else _number(text.removeprefix("level="))


def _path(text: str) -> Path:
    return Path(text).expanduser()


_COUNT = _typed("a whole number, 1 or more", int, lambda n: n >= 1)
_POSITIVE = _typed("a positive number", _number, lambda d: d > 0)
_SPAN = _typed(
    "two years, like 1948-2002",
    lambda text: tuple(map(int, re.split("[-:,]", text))),
    lambda years: len(years) == 2,
)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("daily", nargs="+", metavar="DAILY", help="files, folders or globs")
    add = parser.add_argument_group("reading").add_argument
    add("--stations", metavar="FILE", help="site ids with lon and lat, or x and y")
    add("--maxima", action="store_true", help="DAILY holds block maxima, or annual peaks")
    words = "old floods: a table with site, first, last, lower and upper"
    add("--history", metavar="FILE", help=words)
    add("--variable", metavar="NAME", help="column, element or variable (default: precipitation)")
    add("--units", help="for files that do not state them: mm, in, '0.1 mm', degF")
    add("--missing", action="append", metavar="CODE", help="a missing code, or none; repeatable")
    add("--keep-flagged", action="store_true", help="keep values that failed quality checks")
    add("--sites", type=_words, metavar="A,B", help="keep only these sites")
    box = _typed("WEST,SOUTH,EAST,NORTH", _numbers, lambda box: len(box) == 4)
    add("--bbox", type=box, metavar="W,S,E,N", help="keep only the sites in this box")
    add("--stride", type=_COUNT, metavar="N", help="keep every n-th row and column of a grid")
    add("--dayfirst", action="store_const", const=True, help="01/02/2000 is 1 February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="or 2 January")
    add("--calendar", help="of the dates in a table, such as 360_day")
    add("--decimal", metavar="MARK", help="the decimal mark, if the numbers leave it open")
    add("--encoding", help="if the text's encoding is misjudged")
    add("--subdaily", action="store_true", help="the records are hourly or finer; see --duration")
    add("--step", metavar="SPAN", help="combine sub-daily values into steps such as 1h or 1D")
    words = "whether each value of rain includes those before it"
    add("--running-totals", action=argparse.BooleanOptionalAction, help=words)
    add("--absent", choices=("missing", "dry"), help="what a day without an entry is")
    add("--first-line", type=_COUNT, metavar="N", help="where an unrecognised table's data start")
    names = _typed("names, like date,flow", lambda text: text.split(","))
    add("--columns", type=names, metavar="A,B", help="its columns' names; an empty one is skipped")
    words = "whether the columns are sites, if their names mislead"
    add("--wide", action=argparse.BooleanOptionalAction, help=words)
    add("--sheet", help="the Excel sheet")
    add("--site-column", metavar="NAME", help="the column of site ids, if it is not recognised")
    add("--date-column", metavar="NAME", help="the column of dates, if it is not recognised")


def _add_blocks(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("blocks and covariates").add_argument
    add("--season", help="a run of months: Dec-Mar, JJA, Oct-Sep (default: the calendar year)")
    add("--years", type=_SPAN, metavar="FIRST-LAST", help="blocks, by the year in which they start")
    add("--max-missing", type=float, metavar="SHARE", help="of a valid block's days (default: 0.1)")
    add("--min-blocks", type=_COUNT, metavar="N", help="drop sites with fewer valid blocks")
    words = "lower models minima (default: upper); open leaves no value impossible; repeatable"
    add("--tail", choices=("upper", "lower", "open", "gev"), action=_Tail, help=words)
    parser.set_defaults(tail_end=None)
    span = _typed(
        "days, like 3, or a span, like 6h",
        lambda text: int(text) if text.isdigit() else text,
        bool,
    )
    add("--duration", type=span, metavar="SPAN", help="running totals over 3 (days), or 6h")
    add("--aggregate", choices=("sum", "mean"), help="over the duration (default: sum)")
    years = _named("NAME=YEARS, like gmst=4", int)
    words = "a running mean of that index; repeatable"
    add("--index-smooth", type=years, action="append", metavar="NAME=YEARS", help=words)
    for flag, form, words in (
        ("--index", "NAME=FILE", "a climate index, as the covariate NAME"),
        ("--index-variable", "NAME=WORD", "the column or table of that index's file"),
        ("--index-missing", "NAME=CODE", "a missing code of that index's file"),
    ):
        add(
            flag, type=_named(form, str), action="append", metavar=form, help=f"{words}; repeatable"
        )


def _add_margins(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("margins")
    add, rule = group.add_argument, group.add_mutually_exclusive_group().add_argument
    words = "choose the threshold, shape, tail, dependence and errors; other flags overrule it"
    add("--recommended", action="store_true", help=words)
    add("--mu", metavar="FORMULA", help="default: '(1 + NAME | site)', with every index")
    add("--sigma", metavar="FORMULA", help="default: '(1 | site)'")
    add("--xi", metavar="FORMULA", help="default: '(1 | site)'; 1 shares it, and 0.1 fixes it")
    add("--mu-link", choices=("identity", "log"), help="log suits rivers (default: identity)")
    add("--sigma-link", choices=("log", "identity"), default="log", help="default: log")
    add("--scaling", metavar="FORMULA", help="an index that scales mu and sigma alike")
    words = "one growth curve, times a factor for each site: --scaling '(1 | site)'"
    add("--index-flood", action="store_true", help=words)
    quantile = _typed(
        "a quantile such as 0.98, auto or stable (--level takes the data's units)",
        lambda text: text if text in ("auto", "stable") else _number(text),
        lambda q: isinstance(q, str) or 0 < q < 1,
    )
    words = "auto, for real weather; a quantile (default: 0.98); or stable, the lowest steady one"
    rule("--threshold", type=quantile, metavar="Q", help=words)
    rule("--level", type=_typed("a number", _number), help="one threshold, in the data's units")
    rule("--largest", type=_COUNT, metavar="R", help="the R largest days of each block")
    add("--threshold-per", choices=("site", "block"), help="block is the paper's (default: site)")
    add("--threshold-formula", metavar="FORMULA", help="find the quantile by regression on this")
    add("--decluster", type=_COUNT, metavar="RUN", help="keep the peaks of runs RUN days apart")
    add("--bad-sites", choices=("raise", "drop"), default="raise", help="default: raise an error")


def _add_dependence(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("dependence").add_argument
    methods = "two-step", "margins", "pairwise"
    add("--method", choices=methods, default="two-step", help="default: two-step")
    add("--family", choices=FAMILIES, help="default: geometric-gaussian, with variance 9")
    words = "let dependence fade as events grow rarer: the family inverted, or mixed with that"
    add("--fading", choices=("inverted", "mixture"), help=words)
    correlations = "exponential", "gaussian", "cauchy", "matern"
    add("--correlation", choices=correlations, help="default: exponential")
    geometries = "isotropic", "anisotropic", "climate", "river", "catchment"
    add("--geometry", choices=geometries, help="the last two need --distance river")
    setting = _named("NAME=NUMBER or NAME=free", lambda v: v if v == "free" else _number(v))
    add("--fix", type=setting, action="append", metavar="NAME=VALUE", help="or NAME=free")
    words = "km, degrees, river, or a file with a matrix (default: x and y as given, or else km)"
    add("--distance", metavar="KIND", help=words)
    add("--max-distance", type=_POSITIVE, metavar="D", help="keep only pairs this near")
    add("--neighbours", type=_COUNT, metavar="N", help="keep only pairs of near neighbours")
    corrections = "none", "jackknife", "mancl-derouen", "kauermann-carroll"
    add("--correction", choices=corrections, help="of the errors; jackknife is recommended")


def _add_questions(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("priors, attribution and storms, for the report").add_argument
    add("--events", action="store_true", help="fit dependence within one storm too")
    add("--window", type=_COUNT, metavar="DAYS", help="the length of one event (default: 1)")
    add("--catchment", type=_words, metavar="A,B,C", help="the sites to average (default: all)")
    prior = _typed("[TERM=]pooled or spatial[:MEAN], like spatial:1+elevation_m", _pooling)
    words = "pooled or spatial, for one site term or for all; repeatable"
    add("--pool", type=prior, action="append", metavar="[TERM=]KIND[:MEAN]", help=words)
    belief = _typed(
        "[SITE:]T=MEAN,SD, like 500=480,80", _level_prior, lambda p: p[1] > 1 and p[3] > 0
    )
    words = "a normal prior on the T-year level; repeatable"
    add("--level-prior", type=belief, action="append", metavar="[SITE:]T=MEAN,SD", help=words)
    add("--sampler", choices=("nuts", "laplace"), help="laplace takes seconds (default: nuts)")
    add("--grid", type=_path, metavar="FILE.nc", help="places to map, with what MEAN uses")
    climate = _named("NAME=NUMBER, like gmst=1.2", _number)
    for flag, words in ("--factual", "this climate"), ("--counterfactual", "the other one"):
        add(flag, type=climate, action="append", metavar="NAME=V", help=f"{words}; repeatable")
    event = _typed("block=2003, period=50 or level=120", _event)
    add("--event", type=event, metavar="KIND=V", help="block=2003, period=50 or level=120")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--report", type=_path, metavar="FILE.html", help="write one self-contained page")
    add("--tables", type=_path, metavar="FOLDER", help="write the report's tables as CSV")
    add("--save", type=_path, metavar="FILE.nc", help="save the fit, for pymc_msp.load")
    add("--title", help="of the report")
    periods = _typed("return periods above 1, like 10,50", _numbers, lambda p: min(p) > 1)
    add("--periods", type=periods, metavar="T,T", help="return periods (default: 10,50,100)")
    scenario = _named("NAME=VALUES, like soi=-1,0,1", _numbers)
    add("--at", type=scenario, action="append", metavar="NAME=V,V", help="covariate scenarios")
    sites = _typed("two or more sites, like A,B", _words, lambda names: len(set(names)) > 1)
    add("--joint", type=sites, action="append", metavar="A,B", help="default: the closest pair")
    kinds = "normal", "bootstrap", "posterior"
    add("--intervals", choices=kinds, help="the draws for return levels (default: normal)")
    draws = _typed("a whole number, 100 or more", int, lambda n: n >= 100)
    add("--draws", type=draws, metavar="N", help="default: 2000, or 1000 for the bootstrap")
    words = "refit to earlier years, and check the levels on later ones"
    add("--later", action=argparse.BooleanOptionalAction, help=words)
    add("--no-checks", action="store_true", help="leave out the checks, which take the most time")
    seed = _typed("a whole number, 0 or more", int, lambda n: n >= 0)
    add("--seed", type=seed, default=0, metavar="N", help="of all that is random (default: 0)")
    add("--jobs", type=_COUNT, metavar="N", help="processes for bootstraps; 1 uses no other")
    _add_talk(add)


def _add_fetching(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    degrees = _typed("a number of degrees", _number)
    add("--near", type=degrees, nargs=2, required=True, metavar=("LON", "LAT"), help="the centre")
    add("--radius", type=_POSITIVE, default=100.0, metavar="KM", help="default: 100")
    add("--variable", metavar="NAME", help="an element such as TMAX or SNOW (default: PRCP)")
    add("--min-years", type=_COUNT, default=30, metavar="N", help="of record (default: 30)")
    add("--years", type=_SPAN, metavar="FIRST-LAST", help="count only these years")
    add("--most", type=_COUNT, default=40, metavar="N", help="stations to keep (default: 40)")
    add("--list", action="store_true", help="only show the stations that would be fetched")
    add("--out", type=_path, default=Path("ghcn"), metavar="FOLDER", help="default: ghcn")
    add("--overwrite", action="store_true", help="replace the records of an earlier fetch")
    add("--report", type=_path, metavar="FILE.html", help="go on to fit them and write a report")
    add("--cache", type=_path, metavar="FOLDER", help="for downloads (default: the user's cache)")
    add("--refresh", action="store_true", help="download again, to get the latest days")
    add("--url", help="a mirror of NOAA's archive")
    _add_talk(add)


def _add_grid(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="GRID", help="NetCDF files or a Zarr store: days, or maxima")
    add("--out", type=_path, required=True, metavar="FILE.nc", help="for the results")
    add("--variable", metavar="NAME", help="default: precipitation, or the only one")
    add("--save", type=_path, metavar="FILE.nc", help="save the fit too, for GridFit.load")
    _add_talk(add)
    _add_blocks(parser)
    add = parser.add_argument_group("the model of each cell").add_argument
    add("--mu", metavar="FORMULA", help="default: '1 + NAME', with every index; year is at hand")
    add("--sigma", metavar="FORMULA", help="of log sigma (default: 1)")
    shape = _typed("a formula or a number", lambda t: _number(t) if re.match(r"-?0?\.", t) else t)
    add("--xi", type=shape, metavar="FORMULA", help="default: 1; a number such as 0.1 fixes it")
    add("--scaling", metavar="FORMULA", help="an index that scales mu and sigma alike")
    add("--borrow", type=_COUNT, metavar="N", help="take the shape from the cells within N")
    add = parser.add_argument_group("questions").add_argument
    periods = _typed("return periods above 1, like 10,50", _numbers, lambda p: min(p) > 1)
    add("--periods", type=periods, metavar="T,T", help="return periods (default: 10,50,100)")
    scenario = _named("NAME=VALUES, like gmst=0,1,2", _numbers)
    add("--at", type=scenario, action="append", metavar="NAME=V,V", help="covariate scenarios")
    climate = _named("NAME=NUMBER, like gmst=1.2", _number)
    for flag, words in ("--factual", "this climate"), ("--counterfactual", "the other one"):
        add(flag, type=climate, action="append", metavar="NAME=V", help=f"{words}; repeatable")
    event = _typed("block=2003, period=50 or level=120", _event)
    add(
        "--event", type=event, metavar="KIND=V", help="block=2003, level=120 or period=50 (default)"
    )
    # An index's file is read as for `fit`, which has flags for these.
    parser.set_defaults(dayfirst=None, decimal=None, encoding=None)


def _add_talk(add: Callable[..., object]) -> None:
    add("--quiet", action="store_true", help="show no progress; warnings still print")
    add("--debug", action="store_true", help="show tracebacks and other libraries' messages")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pymc-msp",
        description="Return levels and joint risk from daily records, by max-stable processes.",
        epilog=_EXAMPLE,
    )
    version = f"pymc-msp {metadata.version('pymc-msp')}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True, metavar="{fit,grid,fetch,demo}")
    words = "fit your records and print the estimates"
    usage = "pymc-msp fit DAILY [DAILY ...] [options]"
    fit = commands.add_parser("fit", help=words, description=words, usage=usage, epilog=_EXAMPLE)
    for add in (_add_reading, _add_blocks, _add_margins, _add_dependence, _add_questions):
        add(fit)
    _add_output(fit)
    words = "fit every cell of a grid, and write its return levels as NetCDF"
    _add_grid(commands.add_parser("grid", help=words, description=words))
    words = "download the GHCN-Daily stations around a place, ready to fit"
    _add_fetching(commands.add_parser("fetch", help=words, description=words))
    words = "fit a simulated network, with the truth beside the estimates"
    demo = commands.add_parser("demo", help=words, description=words)
    _add_output(demo)
    # The demonstration is `fit` on other data.
    demo.set_defaults(**vars(fit.parse_args(["simulated", "--threshold", "auto"])))
    return parser
