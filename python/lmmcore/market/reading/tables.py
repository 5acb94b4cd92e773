"""Read a CSV, TSV or xlsx file into rows of text, however it was saved."""

import codecs
import csv
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from lmmcore.errors import InputError, import_extra
from lmmcore.files import FileName

MAX_BYTES = 2_000_000
MAX_UNPACKED_BYTES = 20_000_000
MAX_ROWS = 50_000
MAX_COLUMNS = 200

_MARKS = (  # UTF-32's marks begin with UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Row:
    file: str
    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def error(self, message: object) -> InputError:
        return InputError(f"{self.file}, line {self.line}: {message}")


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            kind = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {kind}. Check the name and the folder.")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES:,} bytes. Give a smaller file.")
    return data


def decode(data: bytes, file: object, *, legacy: bool = False) -> str:
    """The text, with plain line ends.

    `legacy` reads what is not Unicode as Windows-1252. That is safe only where the words that
    matter are ASCII, as in quotes; it could garble a name.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not legacy or encoding != "utf-8":
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{file}, line {line}: the text is not Unicode. Save it as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{file} is not a text file. Save it as CSV or xlsx, or a job as UTF-8.")
    return re.sub(r"\r*\n|\r", "\n", text)


def read_table(name: FileName, *, legacy: bool = False) -> list[Row]:
    """The rows that hold something, trimmed. "book.xlsx#Sheet" names one sheet of a workbook."""
    path, sheet = Path(name), None
    if match := re.fullmatch(r"(.+\.xls[xm])#(.+)", os.fspath(name), re.IGNORECASE):
        path, sheet = Path(match[1]), match[2]
    data, file = read_bytes(path), os.fspath(name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(data, file, sheet)
    else:
        rows = _text_rows(decode(data, file, legacy=legacy), file)
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{file} is empty. Give a header row and the rows under it.")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(file, row.line, row.cells[margin:]) for row in rows]


def _check_size(file: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(
            f"{file} is over the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS} columns. "
            "Give only the table that is needed."
        )


def _text_rows(text: str, file: str) -> list[Row]:
    lines = text.split("\n")
    _check_size(file, len(lines) - 1, 0)
    if declared := re.fullmatch(r'"?sep=([^"\s]|\t)"? *', lines[0], re.IGNORECASE):
        lines[0], delimiter = "", declared[1]
    else:
        delimiter = _delimiter([line for line in lines if line.strip()][:200])
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            _check_size(file, 0, len(cells))
            row = Row(file, line, tuple(cell.strip() for cell in cells))
            if reader.line_num == len(lines) > line and lines[-1].count('"') % 2 == 0:
                raise row.error("a quotation mark is never closed. Close it or remove it.")
            rows.append(row)
            line = reader.line_num + 1
    except csv.Error as error:
        raise Row(file, line, ()).error(f"this is not CSV ({error}). Save it again.") from None
    return rows


def _delimiter(lines: list[str]) -> str:
    """The first mark that splits most lines. The comma is late, as it is also a decimal mark."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines]
    counts = Counter({mark: sum(mark in line for line in bare) for mark in "\t;|,"})
    most = max(counts.values())
    if not most or (most <= 2 and sum(" " in line for line in bare) > 2 * most):
        return " "
    return next(mark for mark, count in counts.items() if count > 0.6 * most)


def _workbook_rows(data: bytes, file: str, sheet: str | None) -> list[Row]:
    openpyxl = import_extra("openpyxl", "market")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{file} unpacks to over the limit of {MAX_UNPACKED_BYTES:,} bytes. "
                    "Copy the table into a workbook of its own."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            title = _sheet_title(formulas, file, sheet)
            return _sheet_rows(values[title], formulas[title], file)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zip, XML or openpyxl
        raise InputError(f"{file} is not a readable xlsx file ({error}). Save it again.") from None


def _sheet_title(book: Any, file: str, wanted: str | None) -> str:
    for page in book.worksheets:
        page.reset_dimensions()  # some writers state a wrong size
    titles: list[str] = [page.title for page in book.worksheets]
    if wanted in titles:
        return str(wanted)
    tables = [page.title for page in book.worksheets if _holds_table(page)] or titles[:1]
    if wanted is None and len(tables) == 1:
        return str(tables[0])
    raise InputError(
        f"{file}: the workbook's sheets are {', '.join(map(repr, titles))}. "
        f'Name one after the file, as in "book.xlsx#{tables[0]}".'
    )


def _holds_table(page: Any) -> bool:
    rows = page.iter_rows(max_row=100, max_col=MAX_COLUMNS, values_only=True)
    return page.sheet_state == "visible" and any(len(row) - row.count(None) > 1 for row in rows)


def _sheet_rows(values: Any, formulas: Any, file: str) -> list[Row]:
    values.reset_dimensions()
    rows = []
    for line, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        filled = [place for place, source in enumerate(sources) if source.value is not None]
        if not filled:
            continue
        _check_size(file, line, filled[-1] + 1)
        row = Row(file, line, tuple(_cell_text(cell) for cell in cells[: filled[-1] + 1]))
        for place in filled:
            if (
                sources[place].data_type == "f"
                and cells[place].data_type == "n"
                and not row.cells[place]
            ):
                raise row.error("a formula has no saved value. Open the workbook and save it.")
        rows.append(row)
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(file, row.line, row.cells + ("",) * (width - len(row.cells))) for row in rows]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        shown_in_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        # Fifteen digits are all that a spreadsheet keeps.
        return f"{100 * value:.15g}%" if shown_in_percent else f"{value:.15g}"
    return "" if value is None else str(value).strip()
