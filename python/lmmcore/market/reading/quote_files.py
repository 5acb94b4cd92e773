"""Find curve quotes, fixings and volatility matrices in a table's rows."""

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
_LENGTH_WORDS = r"tenor|length|term|swap|tail|underlying"
_EXPIRY_WORDS = r"expir|option|exercise"


def read_column(name: FileName, unit: str | None, *, rates: bool = True) -> dict[str, float]:
    """Decimals by period or date. A rate's unit is in its cell, its heading, or `unit`."""
    header, body = _split(read_table(name, legacy=True), _names_a_point)
    key = next(place for place, cell in enumerate(body[0].cells) if _names_a_point(cell))
    column = _value_column(header, body, key)
    stated = _stated_unit(header, column, unit) if rates else "decimal"
    values: dict[str, float] = {}
    for row, label in zip(body, _labels(body, key), strict=True):
        found = _number(row, column)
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


def read_matrix(name: FileName) -> dict[tuple[str, str], tuple[Decimal, str | None] | None]:
    """Each cell's number and own unit, or None for a blank, by (expiry, swap length)."""
    rows = read_table(name, legacy=True)
    for place, row in enumerate(rows):
        if _is_remark(row):
            continue
        if any(map(_is_period, row.cells)) and not any(map(text.quantity, row.cells)):
            cells = _grid_cells(row, rows[place + 1 :])
            break
        if sum(map(_is_period, row.cells)) == 2:
            cells = _listed_cells(rows)
            break
    else:
        raise rows[0].error("no row names the swap lengths. Head the columns expiry,1Y,2Y,...")
    quotes: dict[tuple[str, str], tuple[Decimal, str | None] | None] = {}
    for row, expiry, length, column in cells:
        key = _period(row, expiry), _period(row, length)
        found = _number(row, column)
        if found is not None and found[0] <= 0:
            raise row.error(f"{'x'.join(key)} = {found[0]} is not positive. Leave it blank.")
        if quotes.setdefault(key, found) != found:
            raise row.error(f"{'x'.join(key)} is quoted twice, with different values. Remove one.")
    return quotes


def _grid_cells(header: Row, rows: list[Row]) -> list[tuple[Row, str, str, int]]:
    body = [row for row in rows if not _is_remark(row) and row.cells != header.cells]
    if body and not re.search(r"\d", "".join(body[0].cells)):
        del body[0]  # a row of units
    if not body:
        raise header.error("no quotes follow the header. Give one row for each expiry.")
    key = next((place for place, cell in enumerate(body[0].cells) if _is_period(cell)), 0)
    corner = text.tidy(header.cell(key))
    if _is_period(corner):
        raise header.error('the first column has no heading. Start the line with "expiry".')
    # A column of remarks is passed over, but one with numbers under a mistyped heading is not.
    columns = [
        place
        for place, cell in enumerate(header.cells)
        if place != key
        and (_is_period(cell) or (place > key and any(text.quantity(r.cell(place)) for r in body)))
    ]
    lengths = [text.period("", _period(header, header.cells[place])) for place in columns]
    expiries = [text.period("", _period(row, row.cell(key))) for row in body]
    first_word = re.search(f"({_EXPIRY_WORDS})|{_LENGTH_WORDS}", corner)
    short_columns = any(p.years < 1 for p in lengths) and all(p.years >= 1 for p in expiries)
    if (first_word and not first_word[1]) or short_columns or not columns:
        raise header.error(
            "the rows seem to be swap lengths and the columns expiries. Give one row for each "
            'expiry, and head the first column "expiry".'
        )
    for row in body:
        _check_width(row, header)
        if len(row.cells) <= columns[-1]:
            raise row.error(
                f"the line has {len(row.cells)} cells and the header {columns[-1] + 1}, so it is "
                "unclear which quote is missing. Leave an empty cell in its place."
            )
    return [(row, row.cell(key), header.cells[place], place) for row in body for place in columns]


def _listed_cells(rows: list[Row]) -> list[tuple[Row, str, str, int]]:
    """One quote on each line: expiry, length and volatility."""
    header, body = _split(rows, _is_period)
    keys = [place for place, cell in enumerate(body[0].cells) if _is_period(cell)]
    named = [p for p in keys if header and re.search(_EXPIRY_WORDS, text.tidy(header.cell(p)))]
    if len(keys) != 2 or len(named) != 1:
        raise body[0].error("it is unclear which is the expiry. Add the header expiry,length,vol.")
    keys.remove(named[0])
    column = _value_column(header, body, named[0])
    return [(row, row.cell(named[0]), row.cell(keys[0]), column) for row in body]


def _split(rows: list[Row], is_key: Callable[[str], bool]) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of quotes. Titles and remarks are dropped."""
    rows = [row for row in rows if not _is_remark(row)] or rows
    for first, row in enumerate(rows):
        if any(map(is_key, row.cells)) and any(
            text.quantity(cell) and not is_key(cell) for cell in row.cells
        ):
            header = rows[first - 1] if first else None
            key = [is_key(cell) for cell in row.cells].index(True)
            # A first quote with a slip in it must not pass for the header or a title.
            for above in rows[:first]:
                slip = any(map(text.quantity, above.cells)) or is_key(above.cell(key))
                if any(map(_is_period, above.cells)) or (above is header and slip):
                    raise above.error(
                        f"{show(', '.join(above.cells))} is neither a header nor a quote. "
                        "Give a period or a date, and a number."
                    )
            body = [row for row in rows[first:] if header is None or row.cells != header.cells]
            for quote in body:
                _check_width(quote, header or body[0])
            return header, body
    raise rows[min(1, len(rows) - 1)].error(
        "no line holds a quote. On each, give a period such as 2Y or a date such as 2025-06-12, "
        "and a number."
    )


def _is_remark(row: Row) -> bool:
    """A comment, or words alone such as a title or a footnote."""
    filled = [cell for cell in row.cells if cell]
    if filled[0].startswith(("#", "//")) and not re.match(r"#[A-Z#]{1,5}[!?/#]", filled[0]):
        return True
    starts_like_quote = any(map(_names_a_point, re.split(r"[\s,;|]+", filled[0])[:1]))
    return len(filled) == 1 and not starts_like_quote and not text.quantity(filled[0])


def _check_width(row: Row, header: Row) -> None:
    width = max(place for place, cell in enumerate(header.cells) if cell) + 1
    if any(row.cells[width:]):
        raise row.error(
            f"the line has more cells than line {header.line}. With decimal commas, separate "
            "the cells by semicolons; otherwise give every column a heading."
        )


def _value_column(header: Row | None, body: list[Row], key: int) -> int:
    first = body[0]
    columns = [
        place
        for place, cell in enumerate(first.cells)
        if place != key and text.quantity(cell) and not _names_a_point(cell)
    ]
    if len(columns) > 1 and header is not None:
        for words in (r"\bmid\b", _VALUE_WORDS + r"|\bvol"):
            named = [place for place in columns if re.search(words, _heading(header, place))]
            if len(named) == 1:
                return named[0]
    if len(columns) != 1:
        raise first.error(
            f"{len(columns)} columns hold numbers, so it is unclear which is the quote. "
            "Keep one; with decimal commas, separate the cells by semicolons."
        )
    return columns[0]


def _heading(header: Row, column: int) -> str:
    return text.tidy(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", header.cell(column)))


def _stated_unit(header: Row | None, column: int, given: str | None) -> str | None:
    given = None if given is None else text.word("unit", given, text.UNITS)
    if header is None:
        return given
    named = [
        unit for unit, words in _UNIT_WORDS.items() if re.search(words, _heading(header, column))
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


def _number(row: Row, column: int) -> tuple[Decimal, str | None] | None:
    found = text.quantity(row.cell(column))
    if found is None and text.tidy(row.cell(column)) not in _BLANKS:
        raise row.error(f"{show(row.cell(column))} is not a number. Give one such as 4.25.")
    return found


def _period(row: Row, cell: str) -> str:
    try:
        return str(text.period("the cell", cell))
    except InputError as error:
        raise row.error(error) from None


def _is_period(cell: str) -> bool:
    return text.find_period(cell) is not None


def _names_a_point(cell: str) -> bool:
    return _is_period(cell) or bool(text.date_readings(cell))
