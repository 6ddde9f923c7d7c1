"""Excel workbooks as CSV text, so that one parser reads both."""

import csv
import io
import re
import warnings
import zipfile
from typing import Any

from ...errors import InputError, listing
from .files import Source


def sheets_as_csv(source: Source, sheet: str | None) -> dict[str, str]:
    """The visible sheets, or the one named, by name."""
    import openpyxl  # slow to import, and few reads need it

    with source.binary() as stream:
        content = io.BytesIO(stream.read())
    try:
        with zipfile.ZipFile(content) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError(
                    f"{source} is a zip archive, not an .xlsx workbook. Unpack it and give the "
                    "folder; save another kind of spreadsheet as .xlsx or CSV."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            if sheet is None:
                chosen = [page for page in book.worksheets if page.sheet_state == "visible"]
            elif not (chosen := [p for p in book.worksheets if p.title.lower() == sheet.lower()]):
                raise InputError(f"sheet={sheet!r}, but {source} has {listing(book.sheetnames)}.")
            return {page.title: _as_csv(page) for page in chosen}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise
        raise InputError(f"{source} is a damaged workbook ({error}). Save it again.") from error


def _as_csv(page: Any) -> str:
    page.reset_dimensions()  # some programs record too small a range
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in page.iter_rows())
    return text.getvalue()


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int) and re.fullmatch(r"00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # a site id shown as 007
    return " ".join(str(value).splitlines())
