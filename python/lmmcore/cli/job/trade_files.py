"""Read trades from a CSV or xlsx file: a row for each, under a header of the job file's keys."""

import re
from pathlib import Path
from typing import Any

from lmmcore.market.reading import text
from lmmcore.market.reading.tables import Row, read_table

_FLAGS = {"true": True, "false": False, "yes": True, "no": False}
_TEXT = re.compile(
    r"start|maturity|expiry|(first|last)_\w+|\w+_dates?|\w*schedule|market|netting_set"
)
MONEY = ("notional", "exercise_fee", "premium")
_GROUPED = re.compile(
    r"-?[1-9]\d{0,2}(?P<mark>[ _',.])\d{3}(?P<more>(?:(?P=mark)\d{3})*)"
    r"(?P<cents>(?!(?P=mark))[.,]\d\d?)?",
    re.ASCII,
)


def read_trades(path: Path, shared: dict[str, Any]) -> list[tuple[int, dict[str, Any]]]:
    """Each row's line, and its cells as TOML would have given them, with `shared` for blanks."""
    rows = read_table(path)
    place = next((n for n, row in enumerate(rows) if "id" in map(text.tidy, row.cells)), None)
    if place is None:
        raise rows[0].error("no row names the columns. Give a header such as id,type,side,strike.")
    header, body = rows[place], rows[place + 1 :]
    keys = [re.sub(r"[ -]", "_", text.tidy(cell)) for cell in header.cells]
    for key in keys:
        if key and keys.count(key) > 1:
            raise header.error(f"the column {key!r} is there twice. Remove one.")
    if not body:
        raise header.error("there is no trade under the header. Add one.")
    marks, trades = _thousands_marks(body, keys), []
    for row in body:
        values = shared | _values(row, keys, marks)
        # It would default to 1, and the trade would all but vanish from the totals.
        if "notional" in keys and "notional" not in values and "type" in values:
            raise row.error("notional is blank. Fill it in.")
        trades.append((row.line, values))
    return trades


def _values(row: Row, keys: list[str], marks: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for column, cell in enumerate(row.cells):
        key = keys[column] if column < len(keys) else ""
        if not cell or key.startswith("#"):
            continue
        if not key:
            advice = "Name its column, or put quotes round a value that holds a comma."
            raise row.error(f"{cell[:40]!r} is under no heading. {advice}")
        *tables, last = key.split(".")
        inner = values
        for table in tables:
            inner = inner.setdefault(table, {})
            if not isinstance(inner, dict):
                raise row.error(f"{table} and {key} are both filled. Use {table}.name, or one.")
        if last in inner:
            raise row.error(f"{key} and its parts are both filled. Use {key}.name, or one.")
        if key == "id":
            inner[last] = cell
        elif "|" in cell:
            inner[last] = [_typed(last, part.strip(), marks) for part in cell.split("|")]
        else:
            inner[last] = _typed(last, cell, marks)
    return values


def _typed(key: str, cell: str, marks: str) -> object:
    """A number where the text can mean only one. The trade reads the rest, or refuses it."""
    plain = text.tidy(cell)
    if _TEXT.fullmatch(key) or key.endswith("calendar"):
        return cell
    if plain in _FLAGS:
        return _FLAGS[plain]
    if key in MONEY:
        plain, currency = text.bare_amount(cell)
        if currency:  # the reader checks it against the market's
            return f"{currency} {_typed(key, plain, marks + ',' * (currency in '$£'))}"
        if (grouped := _GROUPED.fullmatch(plain)) and grouped["mark"] in marks:
            plain = plain.replace(grouped["mark"], "")
        elif re.search(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\de])", plain):
            return cell
    found = text.quantity(plain)
    if found is None or found[1]:
        return cell
    return int(found[0]) if found[0] == found[0].to_integral() else float(found[0])


def _thousands_marks(body: list[Row], keys: list[str]) -> str:
    """250.000 is a quarter of a million in much of Europe, so a file must show which it means."""
    cells = (row.cell(column) for row in body for column, key in enumerate(keys) if key in MONEY)
    amounts = (text.bare_amount(part)[0] for cell in cells for part in cell.split("|"))
    shown = {
        found["mark"]
        for found in map(_GROUPED.fullmatch, amounts)
        if found and (found["more"] or found["cents"])
    }
    return " _'" + ("" if shown >= {",", "."} else "".join(shown))
