"""A report as one HTML page, and as CSV files."""

import base64
import csv
import io
import re
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..writing import write_whole
from .content import Picture, Report, Table, number

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_MOST_ROWS_SHOWN, _MOST_BYTES_EMBEDDED = 400, 2_000_000
_AS_GIVEN = {"lon", "lat", "x", "y", "period", "quantile"}
_STYLE = {"axes.spines.top": False, "axes.spines.right": False, "font.size": 10}


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; after an apostrophe it shows it."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel garbles names such as Île-Nord."""
    flat = table.reset_index(allow_duplicates=True).astype(object).map(_as_text)
    text = flat.rename(columns=_as_text).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)
    return text.encode("utf-8-sig")


def write_tables(report: Report, folder: Path) -> None:
    for table in report.tables:
        write_whole(folder / f"{table.name}.csv", as_csv(table.data), make_folder=True)


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _image(picture: Picture) -> str:
    # A figure of its own leaves the user's pyplot state and back end alone.
    with matplotlib.style.context(["default", _STYLE]):
        figure, stream = Figure((5.4, 4.2), dpi=150, layout="constrained"), io.BytesIO()
        picture.draw(ax=figure.subplots())
        # `savefig` would draw it twice.
        FigureCanvasAgg(figure).print_png(stream)
    return _embedded("image/png", stream.getvalue())


def _cell(value: Any, as_given: bool) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:g}".replace("-", "−") if as_given else number(float(value))
    return f"{value:,}" if isinstance(value, int | np.integer) and value > 9999 else str(value)


def _layout(table: Table) -> dict[str, Any]:
    shown = table.data if table.shown is None else table.shown
    flat = shown.head(_MOST_ROWS_SHOWN).reset_index(allow_duplicates=True)
    exact = [k < shown.index.nlevels or name in _AS_GIVEN for k, name in enumerate(flat)]
    rows = [list(map(_cell, row, exact)) for row in flat.itertuples(index=False)]
    content = as_csv(table.data)
    return {
        "head": [str(name) for name in flat],
        "rows": rows,
        "numeric": [dtype.kind in "iuf" for dtype in flat.dtypes],
        "left_out": len(shown) - len(flat),
        "csv": _embedded("text/csv", content) if len(content) <= _MOST_BYTES_EMBEDDED else None,
    }


def write_page(report: Report, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    findings = [(k, f) for k, part in enumerate(report.sections, 1) for f in part.findings]
    page = environment.get_template("page.html").render(
        report=report,
        results=[(k, f) for k, f in findings if f.kind == "result"],
        image=_image,
        layout=_layout,
        version=metadata.version("pymc-msp"),
    )
    write_whole(path, page.encode(), make_folder=True)
