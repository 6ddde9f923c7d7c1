"""A report as one HTML page, and as CSV files."""

import base64
import io
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jinja2
import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..errors import quietly
from ..writing import write_whole
from . import charts
from .content import Picture, Report, Table
from .sharing import shared_out
from .stations import MOST_PRINTED
from .tables import MOST_ROWS_SHOWN, as_csv, parts_of

_MOST_BYTES_EMBEDDED = 2_000_000
_STYLE = {"axes.spines.top": False, "axes.spines.right": False, "font.size": 10}


def write_tables(report: Report, folder: Path) -> None:
    for table in report.tables:
        write_whole(folder / f"{table.name}.csv", as_csv(table.data), make_folder=True)


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _saved(table: Table) -> str | None:
    # A cell takes two bytes at the least.
    if 2 * table.data.size > _MOST_BYTES_EMBEDDED:
        return None
    content = as_csv(table.data)
    return _embedded("text/csv", content) if len(content) <= _MOST_BYTES_EMBEDDED else None


@dataclass(frozen=True)
class _Drawn:
    """An image, and each pin's site with its distance from the left and the top, in percent."""

    address: str
    pins: list[tuple[str, float, float]]


def _image(figure: Figure) -> str:
    stream = io.BytesIO()
    # `savefig` would draw it twice.
    FigureCanvasAgg(figure).print_png(stream)
    return _embedded("image/png", stream.getvalue())


def _drawn(picture: Picture) -> _Drawn:
    # A figure of its own leaves the user's pyplot state and back end alone.
    # The tables have given any warning about the same numbers.
    with matplotlib.style.context(["default", _STYLE]), quietly():
        figure = Figure(picture.inches, dpi=150, layout="constrained")
        ax = figure.subplots()
        picture.draw(ax=ax)
        address = _image(figure)
    pins = []
    if picture.pins is not None:
        shares = ax.transData.transform(picture.pins.to_numpy()) / figure.bbox.size
        places = zip(picture.pins.index, shares, strict=True)
        pins = [(site, round(100 * x, 1), round(100 - 100 * y, 1)) for site, (x, y) in places]
    return _Drawn(address, pins)


def write_page(report: Report, path: Path, workers: int = 1) -> None:
    pictures = report.pictures
    images = shared_out([partial(_drawn, picture) for picture in pictures], workers, "Pictures")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    kinds = {"picture": Picture, "table": Table}
    environment.tests |= {n: lambda v, kind=kind: isinstance(v, kind) for n, kind in kinds.items()}
    names = report.names.to_dict()
    entries = [station for section in report.sections for station in section.stations]
    page = environment.get_template("page.html").render(
        report=report,
        names=names,
        anchors={part: f"s{k}" for k, part in enumerate(report.every_section(), 1)},
        entries={entry.site: (f"station-{k}", entry) for k, entry in enumerate(entries, 1)},
        images=dict(zip(pictures, images, strict=True)),
        saved=_saved,
        parts_of=partial(parts_of, names=names),
        most_rows=MOST_ROWS_SHOWN,
        most_printed=MOST_PRINTED,
        frame=charts,
    )
    write_whole(path, page.encode(), make_folder=True)
