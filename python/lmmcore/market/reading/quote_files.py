"""Find the header and the quotes in a table's rows, and read curve quotes and fixings."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal

from lmmcore.checks import show
from lmmcore.errors import InputError
from lmmcore.files import FileName
from lmmcore.market.reading import text
from lmmcore.market.reading.tables import Row, read_table

_BLANKS = ("", "-", "--", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none")
_UNIT_WORDS = {
    "percent": r"%|\b(percent|percentage|per cent|pct)\b",
    "bp": r"\b(bps?|basis points?)\b",
    "decimal": r"\bdecimals?\b",
}
_VALUE_WORDS = r"\b(rates?|quotes?|mid|par|zero|discount|df|fixings?|value)\b"


def read_column(name: FileName, unit: str | None, *, rates: bool = True) -> dict[str, float]:
    """Decimals by period or date. A rate's unit is in its cell, its heading, or `unit`."""
    header, body = split_header(read_table(name, legacy=True), _names_a_point)
    key = next(place for place, cell in enumerate(body[0].cells) if _names_a_point(cell))
    column = value_column(header, body, [key])
    stated = stated_unit(header, column, unit) if rates else "decimal"
    values: dict[str, float] = {}
    for row, label in zip(body, _labels(body, key), strict=True):
        found = cell_number(row, column)
        if found is None:
            raise row.error(f"{label} has no quote. Give one, or remove the line.")
        number, own_unit = found[0], found[1] or stated
        if own_unit is None:
            raise row.error(
                f"{row.cell(column)} has no unit. Head the column rate_percent, rate_bp or "
                "rate_decimal, or write each rate with its %."
            )
        value = text.in_unit(number, own_unit)
        if rates and abs(value) >= 1:
            likely = "percent" if abs(number) < 100 and own_unit == "decimal" else "bp"
            raise row.error(
                f"{row.cell(column)} is a rate of {value:.0%}, so probably in {likely}. "
                "State the right unit."
            )
        if values.setdefault(label, value) != value:
            raise row.error(f"{label} is quoted twice, with different values. Remove one.")
    return values


def split_header(
    rows: list[Row],
    is_key: Callable[[str], bool],
    is_label: Callable[[str], bool] = lambda cell: False,
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of quotes. Titles and remarks are dropped.

    The header may hold numbers that are labels, as strikes are.
    """
    rows = [row for row in rows if not is_remark(row)] or rows
    for first, row in enumerate(rows):
        if any(map(is_key, row.cells)) and any(
            text.quantity(cell) and not is_key(cell) for cell in row.cells
        ):
            header = rows[first - 1] if first else None
            key = [is_key(cell) for cell in row.cells].index(True)
            # A first quote with a slip in it must not pass for the header or a title.
            for above in rows[:first]:
                numbers = [
                    cell for cell in above.cells if text.quantity(cell) and not is_label(cell)
                ]
                slip = numbers or is_key(above.cell(key))
                if any(map(is_period, above.cells)) or (above is header and slip):
                    raise above.error(
                        f"{show(', '.join(above.cells))} is neither a header nor a quote. "
                        "Give a period or a date, and a number."
                    )
            body = [row for row in rows[first:] if header is None or row.cells != header.cells]
            for quote in body:
                check_width(quote, header or body[0])
            return header, body
    raise rows[min(1, len(rows) - 1)].error(
        "no line holds a quote. On each, give a period such as 2Y or a date such as 2025-06-12, "
        "and a number."
    )


def is_remark(row: Row) -> bool:
    """A comment, or words alone such as a title or a footnote."""
    filled = [cell for cell in row.cells if cell]
    if filled[0].startswith(("#", "//")) and not re.match(r"#[A-Z#]{1,5}[!?/#]", filled[0]):
        return True
    starts_like_quote = any(map(_names_a_point, re.split(r"[\s,;|]+", filled[0])[:1]))
    return len(filled) == 1 and not starts_like_quote and not text.quantity(filled[0])


def check_width(row: Row, header: Row) -> None:
    width = max(place for place, cell in enumerate(header.cells) if cell) + 1
    if any(row.cells[width:]):
        raise row.error(
            f"the line has more cells than line {header.line}. With decimal commas, separate "
            "the cells by semicolons; otherwise give every column a heading."
        )


def value_column(header: Row | None, body: list[Row], keys: Sequence[int]) -> int:
    # The first row's own quote may be blank.
    first = next((row for row in body if _numbered(row, keys)), body[0])
    columns = _numbered(first, keys)
    if len(columns) > 1 and header is not None:
        for words in (r"\bmid\b", _VALUE_WORDS + r"|\bvol"):
            named = [place for place in columns if re.search(words, heading(header, place))]
            if len(named) == 1:
                return named[0]
    if len(columns) != 1:
        raise first.error(
            f"{len(columns)} columns hold numbers, so it is unclear which is the quote. "
            "Keep one; with decimal commas, separate the cells by semicolons."
        )
    return columns[0]


def _numbered(row: Row, keys: Sequence[int]) -> list[int]:
    cells = enumerate(row.cells)
    return [p for p, x in cells if p not in keys and text.quantity(x) and not _names_a_point(x)]


def heading(header: Row, column: int) -> str:
    return text.tidy(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", header.cell(column)))


def stated_unit(header: Row | None, column: int, given: str | None) -> str | None:
    given = None if given is None else text.word("unit", given, text.UNITS)
    if header is None:
        return given
    named = [
        unit for unit, words in _UNIT_WORDS.items() if re.search(words, heading(header, column))
    ]
    units = set(named) | ({given} if given else set())
    if len(units) > 1:
        raise header.error(
            f"the heading {show(header.cell(column))} and unit = {given!r} name "
            f"{' and '.join(sorted(units))}. State one unit."
        )
    return units.pop() if units else None


def _labels(body: Sequence[Row], key: int) -> list[str]:
    """Each row's period or date. The whole column shows whether days or months come first."""
    readings = {row.line: text.date_readings(row.cell(key)) for row in body}
    orders = {"dmy", "mdy"}
    for row in body:
        orders &= set(readings[row.line] or orders)
        if not orders:
            raise row.error("day and month change places here. Write dates as 2025-06-12.")
    labels = []
    for row in body:
        days = {readings[row.line][order] for order in orders if readings[row.line]}
        try:
            point = days.pop() if len(days) == 1 else text.day_or_period("the cell", row.cell(key))
        except InputError as error:
            raise row.error(error) from None
        labels.append(str(point))
    return labels


def cell_number(row: Row, column: int) -> tuple[Decimal, str | None] | None:
    found = text.quantity(row.cell(column))
    if found is None and text.tidy(row.cell(column)) not in _BLANKS:
        raise row.error(f"{show(row.cell(column))} is not a number. Give one such as 4.25.")
    return found


def cell_period(row: Row, cell: str) -> str:
    try:
        return str(text.period("the cell", cell))
    except InputError as error:
        raise row.error(error) from None


def is_period(cell: str) -> bool:
    return text.find_period(cell) is not None


def _names_a_point(cell: str) -> bool:
    return is_period(cell) or bool(text.date_readings(cell))
