"""Volatilities by strike: every form of file, interpolation, and bad quotes."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from lmmcore import InputError
from lmmcore import market as mk
from lmmcore.market.calibration.baskets.swaptions import quoted_surface
from lmmcore.market.data.smiles import Smile, arbitrages, normal_from_black, time_value
from lmmcore.market.reading.text import period
from tests.market.quotes import OFFSETS, cube_quotes, made_up, needs_shared, real_cube, smile

QUOTES = cube_quotes((1, 3), (1, 5))
PAIRS = list(dict.fromkeys(key[:2] for key in QUOTES))
OPTION = mk.EuropeanSwaption(side="payer", strike="ATM+70bp", expiry="2Y", length="3Y")
STRIKE = mk.Calibration(smile="strike")


def listed(header="expiry,tenor,offset_bp,normal_vol_bp", line="{},{},{},{}", strike=str):
    return "\n".join(
        [header, *(line.format(e, n, strike(k), x) for (e, n, k), x in QUOTES.items())]
    )


def wide(name=str, quotes=QUOTES, pairs=PAIRS):
    rows = [[*pair, *(quotes[*pair, k] for k in OFFSETS)] for pair in pairs]
    return "\n".join(
        ",".join(map(str, row)) for row in [["expiry", "length", *map(name, OFFSETS)], *rows]
    )


def read(tmp_path, text, unit="normal_bp", **more):
    (tmp_path / "cube.csv").write_text(text, encoding="utf-8")
    return mk.Volatilities(tmp_path / "cube.csv", unit, **more)


def on_curve(quotes):
    return mk.Market(made_up().curve, quotes)


def grid(quotes):
    """In bp, on and between the quoted points."""
    surface = quoted_surface(on_curve(quotes))
    offsets = np.arange(-250, 251, 25) / 1e4
    return 1e4 * np.array(
        [surface.volatilities(t, n)(offsets) for t in (1, 2, 3) for n in (1, 3, 5)]
    )


EXPECTED = grid(mk.Volatilities(QUOTES, "normal_bp"))


@pytest.mark.parametrize(
    "text",
    [
        listed(),
        listed("Swap Length;Option Expiry;Vol (bp);Strike offset", "{1};{0};{3};{2}").replace(
            ".", ","
        ),
        listed("expiry,tenor,strike,vol", strike=lambda k: f"ATM{k:+}bp" if k else "ATM"),
        listed("expiry,tenor,moneyness_percent,vol", strike=lambda k: k / 100),
        "Cube of 14 March\n\n" + listed("expiry,tenor,offset,bid,mid", "{},{},{},1,{}"),
        wide(),
        wide(lambda k: f"{k:+}bp" if k else "ATM"),
        wide(lambda k: f"{k / 100:+}%"),
    ],
)
def test_every_layout_is_the_same_cube(tmp_path, text):
    np.testing.assert_allclose(grid(read(tmp_path, text)), EXPECTED, rtol=1e-12)


def test_sheets_and_frames_are_the_same_cube(tmp_path):
    book = openpyxl.Workbook()
    for offset in OFFSETS:
        sheet = book.create_sheet(f"{offset:+}" if offset else "ATM")
        sheet.append(["expiry", "1Y", "5Y"])
        for expiry in ("1Y", "3Y"):
            sheet.append([expiry, *(QUOTES[expiry, length, offset] for length in ("1Y", "5Y"))])
    book.save(tmp_path / "cube.xlsx")
    long = pd.DataFrame(
        [(*key, x) for key, x in QUOTES.items()], columns=["expiry", "tenor", "offset_bp", "vol"]
    )
    pivoted = long.pivot(index=["expiry", "tenor"], columns="offset_bp", values="vol")
    for quotes in (tmp_path / "cube.xlsx", long, pivoted, pivoted.stack()):
        np.testing.assert_allclose(grid(mk.Volatilities(quotes, "normal_bp")), EXPECTED, rtol=1e-12)
    assert not mk.Volatilities(f"{tmp_path / 'cube.xlsx'}#ATM", "normal_bp").smiles


def test_spreads_on_a_coarser_grid_go_over_the_matrix(tmp_path):
    spreads = {key: round(x - QUOTES[*key[:2], 0], 3) for key, x in QUOTES.items()}
    (tmp_path / "spreads.csv").write_text(wide(quotes=spreads))
    matrix = {f"{e}x{n}": QUOTES[e, n, 0] for e, n in PAIRS}
    same = mk.Volatilities(matrix, "normal_bp", smile_spreads=tmp_path / "spreads.csv")
    np.testing.assert_allclose(grid(same), EXPECTED, rtol=1e-12)
    finer = grid(mk.Volatilities(matrix | {"2Yx3Y": 110}, "normal_bp", smile_spreads=spreads))[4]
    assert finer[10] == pytest.approx(110, abs=0.05)  # its expiry is two days past 2.0
    np.testing.assert_allclose(finer - finer[10], EXPECTED[4] - EXPECTED[4, 10], atol=1e-9)


@pytest.mark.parametrize("black", [False, True])
def test_absolute_strikes_and_black_quotes_stand_for_the_same_prices(tmp_path, black):
    surface, lines = quoted_surface(made_up()), ["expiry,length,strike_percent,vol"]
    for (expiry, length, offset), quote in QUOTES.items():
        node = period("", expiry), period("", length)
        forward, root = surface._forward(node), surface._time(node[0]) ** 0.5
        terms = ql.Option.Call, forward + offset / 1e4, forward
        if black:
            value = ql.bachelierBlackFormula(*terms, quote / 1e4 * root)
            quote = 100 * ql.blackFormulaImpliedStdDev(*terms, value, 1, 0.01, 0.2, 1e-12) / root
        lines.append(f"{expiry},{length},{100 * terms[1]!r},{quote!r}")
    more = {"unit": "black_percent", "shift": "1%"} if black else {}
    np.testing.assert_allclose(grid(read(tmp_path, "\n".join(lines), **more)), EXPECTED, atol=0.002)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(black=st.floats(0.05, 0.4), years=st.floats(1, 20), ratio=st.floats(0.5, 2))
def test_a_black_volatility_becomes_the_normal_one_of_the_same_price(black, years, ratio):
    offset, side = 0.04 * (ratio - 1), ql.Option.Call if ratio > 1 else ql.Option.Put
    normal = normal_from_black(black, 0.04, years, offset) + np.array([-1, 1]) * 0.03e-4
    low, high = time_value(offset, normal * years**0.5)
    assert (
        low - 1e-15 <= ql.blackFormula(side, 0.04 * ratio, 0.04, black * years**0.5) <= high + 1e-15
    )


@pytest.mark.parametrize("years", [0.25, 2, 10])
def test_a_smile_is_smooth_and_its_wings_have_no_arbitrage(years):
    offsets, fine = np.array(OFFSETS) / 1e4, np.arange(-1500, 1501, 5) / 1e4
    curve = Smile(offsets, np.array([smile(years, 5, k) for k in OFFSETS]) / 1e4)
    between = np.array([-75, 25, 130])
    assert 1e4 * curve(between / 1e4) == pytest.approx(
        [smile(years, 5, k) for k in between], abs=0.4
    )
    assert np.abs(np.diff(curve(fine), 2)).max() < 0.05e-4
    assert arbitrages(fine, curve(fine), years) == []
    assert Smile(offsets, 0.01 - 0.2 * offsets)(1.0) == pytest.approx(0.006 / 2)


@pytest.mark.parametrize(("offset", "factor"), [(0, 1.2), (50, 0.7), (-100, 1.5), (200, 3)])
def test_an_arbitrage_is_named_and_left_out(offset, factor):
    key = ("3Y", "5Y", offset)
    bad, blank = (
        mk.Volatilities(QUOTES | {key: x}, "normal_bp") for x in (QUOTES[key] * factor, None)
    )
    name = f"3Yx5Y at ATM{offset:+}bp" if offset else "3Yx5Y"
    assert list(bad.outliers) == [name]
    np.testing.assert_allclose(grid(bad), grid(blank))
    warning, *_ = mk.resolve(
        replace(OPTION, strike=f"ATM{offset:+}bp"), on_curve(bad), STRIKE
    ).warnings
    assert name in warning and "arbitrage" in warning
    assert (
        mk.resolve(replace(OPTION, expiry="6M", length="1Y"), on_curve(bad), STRIKE).warnings[1:]
        == ()
    )


@needs_shared
def test_the_real_cubes_have_three_wrong_quotes_between_them():
    assert list(real_cube("euribor").volatilities.outliers) == ["1Yx20Y", "2Yx15Y", "2Yx20Y"]
    assert not real_cube("sofr").volatilities.outliers


def test_an_odd_quote_that_a_trade_does_not_use_is_no_warning():
    matrix = made_up().volatilities
    quotes = dict(zip(matrix.labels, 1e4 * matrix.values.ravel(), strict=True))
    odd = mk.Volatilities(quotes | {matrix.labels[-1]: 140}, "normal_bp")
    assert odd.outliers and mk.resolve(OPTION, on_curve(odd)).warnings == ()


def test_a_black_quote_on_a_negative_rate_is_left_out():
    curve = mk.Curve.from_zero_rates("2025-03-14", "ESTR", {"2Y": "-0.3%", "10Y": "1.5%"})
    quotes = {f"{e}Yx{n}Y": 45 for e in (1, 5) for n in (1, 5)}
    market = mk.Market(curve, mk.Volatilities(quotes, "black_percent"))
    found = mk.resolve(replace(OPTION, expiry="5Y", length="5Y"), market)
    assert "the 1Yx1Y swap rate is -0.27" in found.warnings[0] and "left out" in found.warnings[0]
    with pytest.raises(InputError, match=r"no volatility can be used.*Give the shift"):
        mk.resolve(OPTION, mk.Market(curve, mk.Volatilities({"1Yx1Y": 45}, "black_percent")))


def test_a_strike_beyond_the_quotes_is_a_warning():
    found = mk.resolve(
        replace(OPTION, strike="ATM+300bp"), on_curve(mk.Volatilities(QUOTES, "normal_bp")), STRIKE
    )
    assert "+300 bp" in found.warnings[0] and "extrapolated" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (listed("expiry,tenor,strike,vol"), "line 1: the strike -200 has no unit"),
        (listed("expiry,tenor,strike_bp,vol"), "may be offsets or rates"),
        (listed(strike=lambda k: k / 100).replace("_bp,", ",", 1), "probably not in basis points"),
        (listed("expiry,tenor,x,y"), "2 columns hold numbers"),
        (
            listed("expiry,tenor,offset,strike,vol", "{0},{1},{2},4%,{3}"),
            "several columns name a strike",
        ),
        (listed() + "\n1Y,1Y,50,99", "line 30: 1Yx1Y at ATM.50bp is quoted twice"),
        (listed() + "\n1Y,1Y,,99", "line 30: '' is not a strike"),
        (listed() + "\n1Y,1Y,75,-2", "Spreads go in smile_spreads"),
        (wide(lambda k: f"{k / 100}%"), "may be offsets or rates"),
        (wide().replace(",-50,", ",-5O,"), "'-5O' is not a strike"),
        (wide().rpartition(",")[0], "unclear which quote is missing"),
    ],
)
def test_an_unclear_cube_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_spreads_need_a_matrix_and_are_zero_at_the_money():
    with pytest.raises(InputError, match="the quotes have strikes"):
        mk.Volatilities(QUOTES, "normal_bp", smile_spreads={("1Yx1Y", 50): 2})
    with pytest.raises(InputError, match="at the money, where a spread is 0"):
        mk.Volatilities({"1Yx1Y": 100}, "normal_bp", smile_spreads=QUOTES)


def test_a_large_cube_is_read_and_a_larger_one_refused(tmp_path):
    def cube(strikes):
        lines = (
            f"{e}M,{n}Y,{10 * k - 200},100"
            for e in range(1, 61)
            for n in range(1, 41)
            for k in range(strikes)
        )
        return "\n".join(["expiry,tenor,offset_bp,vol", *lines])

    assert sum(len(x.values) for x in read(tmp_path, cube(42)).smiles) == 100_800
    with pytest.raises(InputError, match="limit of 200,000"):
        read(tmp_path, cube(84))


def test_a_cap_quote_in_another_unit_is_refused():
    cells = {("1Y", "3%"): "101.5%", ("1Y", "4%"): 100.25, ("1Y", "5%"): 103.5}
    with pytest.raises(InputError, match=r"1Y.*times a typical one"):
        mk.CapVolatilities(cells, "normal_bp", kind="cap")
