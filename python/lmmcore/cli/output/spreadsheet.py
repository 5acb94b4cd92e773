"""Prices and risk as CSV, one row for each trade."""

import csv
import io
from pathlib import Path

from lmmcore.cli.job.runner import Results
from lmmcore.errors import InputError
from lmmcore.files import write_atomically

_COLUMNS = ("id", "strike", "price", "stderr", "interval_low", "interval_high", "warnings", "error")


def check_destination(path: Path) -> None:
    """Quotes and trades are CSV files too, and a slip must not write over one."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--csv {path} cannot be written. Name a file in a folder that exists.")
    if path.exists():
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(200)
            if not start or ",".join(_COLUMNS[:4]).encode() in start:
                return
        raise InputError(f"--csv {path} exists, and --csv did not write it. Give another name.")


def write(path: Path, results: Results) -> None:
    book, total = results.trades, results.trades.total
    deltas, vegas = total.delta or {}, total.vega or {}
    text = io.StringIO()
    writer = csv.writer(text)
    others = total.model_risk or {}
    risks = [*(f"delta {q}" for q in deltas), *(f"vega {q}" for q in vegas)]
    writer.writerow([*_COLUMNS, *risks, "interval holds for", *(f"price with {x}" for x in others)])
    for name in results.job.tasks:
        row: list[object] = [_as_text(name)]
        if (found := book.valuations.get(name)) is None:
            row += (
                [None] * 6
                + [_as_text(book.failures[name])]
                + [None] * (len(risks) + 1 + len(others))
            )
        else:
            strike = found.strike
            row += [_as_text("|".join(map(str, strike))) if isinstance(strike, tuple) else strike]
            row += [found.price, found.stderr, *(found.interval or (None, None))]
            row += [_as_text(" ".join(found.warnings)), None]
            for risk, quotes in ((found.delta, deltas), (found.vega, vegas)):
                row += [None if risk is None else risk.get(quote, 0.0) for quote in quotes]
            row += [found.model, *((found.model_risk or {}).get(label) for label in others)]
        writer.writerow(row)
    content = text.getvalue()
    # Without the mark, Excel reads UTF-8 in the local code page.
    write_atomically(path, content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts with one of these as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
