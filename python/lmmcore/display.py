"""Amounts and tables as text."""

import math

from lmmcore.checks import printable


def money(value: float, largest: float) -> str:
    """With the decimals that show five figures of `largest`, so that a column lines up."""
    decimals = min(max(4 - math.floor(math.log10(abs(largest))), 0), 12) if largest else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def aligned(rows: list[list[str]]) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
