from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from lmmcore import InputError
from lmmcore.market.reading import text

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@pytest.mark.parametrize(
    "written", [0.041, "0.041", "4.1%", " 4,1 % ", "410bp", "410 BPS", "+4.1%"]
)
def test_a_rate_is_the_same_float_in_any_unit(written):
    assert text.rate("strike", written) == 0.041


@pytest.mark.parametrize("written", ["-0.2%", "−0.2%", "(0.2%)", "(0.2)%", "-20bp", "-2e-3"])
def test_negative_rates(written):
    assert text.rate("strike", written) == -0.002


@pytest.mark.parametrize("written", [4, "4", "400%", "four", "4%%", True, None, "nan", "1,234.5"])
def test_bad_rates_are_refused_by_name(written):
    with pytest.raises(InputError, match="strike"):
        text.rate("strike", written)


def test_at_the_money_offsets_need_their_unit():
    offsets = [text.atm_offset(text.strike("", s)) for s in ("ATM", "atm + 50 bp", "ATM−0.25%")]
    assert offsets == [0, 0.005, -0.0025]
    for written in ("ATM+50", "ATM+0.5", "ATM50bp"):
        with pytest.raises(InputError, match="ATM\\+50bp"):
            text.strike("strike", written)


@pytest.mark.parametrize(
    ("written", "label"),
    [
        ("12m", "1Y"),
        ("1 yr", "1Y"),
        ("1Y6M", "18M"),
        ("1.5y", "18M"),
        ("O/N", "1D"),
        ("2 Weeks", "2W"),
    ],
)
def test_periods(written, label):
    assert str(text.period("length", written)) == label


@pytest.mark.parametrize("written", [5, "5", "-1Y", "1.1Y", "1Y2D", "101Y", ""])
def test_bad_periods(written):
    with pytest.raises(InputError, match="length"):
        text.period("length", written)


@pytest.mark.parametrize(
    "written",
    [
        *("2025-06-13", "20250613", "13/06/2025", "6/13/2025", "13.06.2025", "13-Jun-25"),
        *("June 13th, 2025", "2025-06-13 00:00:00", datetime(2025, 6, 13), ql.Date(13, 6, 2025)),
        *(np.datetime64("2025-06-13"), pd.Timestamp("2025-06-13")),
    ],
)
def test_dates(written):
    assert text.day("start", written) == date(2025, 6, 13)


def test_a_date_with_two_meanings_is_refused():
    with pytest.raises(InputError, match="2025-06-12 or 2025-12-06"):
        text.day("start", "06/12/2025")


@quick
@given(st.text(max_size=30) | st.text("0123456789 .,-/%()ebpYMDjunATM+", max_size=14))
def test_any_text_is_read_or_refused(written):
    for read in (text.rate, text.strike, text.period, text.day, text.day_or_period):
        try:
            assert read("field", written) is not None
        except InputError as error:
            assert "field" in str(error)
