"""The keys of a structured coupon in a term sheet."""

import dataclasses
from collections.abc import Mapping
from datetime import date
from typing import Any

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.market.reading import text
from lmmcore.products.coupons import (
    CmsSpreadCoupon,
    IndexCoupon,
    RangeAccrualCoupon,
    StructuredCoupon,
)

_TYPES: dict[str, Any] = {
    "floating": IndexCoupon,
    "cms": IndexCoupon,
    "cms_spread": CmsSpreadCoupon,
    "range_accrual": RangeAccrualCoupon,
}


def read_coupon(name: str, value: object) -> float | tuple[float, ...] | StructuredCoupon:
    """A rate, one for each period, a coupon of lmmcore's, or a table with that one's arguments."""
    if isinstance(value, Mapping):
        try:
            value = _from_table(dict(value))
        except InputError as error:
            raise InputError(f"{name}.{error}") from None
    if not isinstance(value, StructuredCoupon):
        return text.one_or_many(name, value, text.rate)
    for key, years in value.lengths.items():
        if years is not None and abs(12 * years - round(12 * years)) > 1e-3 * years:
            raise InputError(f"{name}.{key} = {years:g} years is not in whole months. Round it.")
    return value


def read_past_coupons(name: str, value: object) -> tuple[tuple[date, float], ...]:
    if not isinstance(value, Mapping | tuple):
        raise InputError(
            f'{name} = {checks.show(value)} is not a table. Give such as {{ 2025-03-18 = "3.1%" }}.'
        )
    return tuple((text.day(name, day), text.rate(name, rate)) for day, rate in dict(value).items())


def _from_table(table: dict[str, object]) -> object:
    kind = _TYPES[name := text.word("type", table.pop("type", None), _TYPES)]
    if name == "cms" and "length" not in table:
        raise InputError('length is missing. Give that of the swap, such as "10Y".')
    if name == "floating" and "length" in table:
        raise InputError('length is for the type "cms". A floating coupon is on the index itself.')
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for key, field in fields.items():
        if field.default is dataclasses.MISSING and key not in (*table, "lower", "upper"):
            raise InputError(f"{key} is missing. Add it.")
    given = {checks.choice("key", key, fields): _read(key, item) for key, item in table.items()}
    if kind is RangeAccrualCoupon and not given.keys() & {"lower", "upper"}:
        raise InputError("lower and upper are both missing. Give at least one.")
    return kind(**dict.fromkeys(fields.keys() & {"lower", "upper"}) | given)


def _read(key: str, value: object) -> object:
    if key in ("long", "short", "length", "index_length"):
        return text.months(key, value).count / 12
    if key in ("gearing", "observations"):
        return value
    # TOML has no null.
    if value is None or (isinstance(value, str) and text.tidy(value) == "none"):
        return None
    return text.rate(key, value)
