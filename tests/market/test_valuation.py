"""Prices and risk, against closed forms, QuantLib's engines, and bumps."""

import json
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
import torch

import lmmcore as lmm
from lmmcore import market as mk
from tests.market.quotes import (
    HULL_WHITE,
    LOWER_RATES,
    SHARED,
    TODAY,
    made_up,
    needs_shared,
    quantlib_curve,
    quantlib_schedule,
    real,
    zero_market,
)

EUROPEAN = mk.EuropeanSwaption(side="payer", strike=0.04, expiry="2Y", length="3Y")
SOBOL = {
    "method": lmm.MonteCarlo(paths=2**18),
    "simulation": lmm.Simulation(sequence="sobol"),
    "dtype": torch.float64,
}


def references(kind):
    """Without the file there is still one case, which fails unless it is skipped."""
    path = SHARED / "reference" / "dated_trades.json"
    return json.loads(path.read_text())[kind] if path.exists() else [{"market": "no file"}]


@needs_shared
@pytest.mark.parametrize(
    "case", references("hull_white_bermudans"), ids=lambda case: case["market"]
)
def test_reference_hull_white_bermudans(case):
    terms = {key: case[key] for key in ("side", "strike", "start", "length", "notice_days")}
    model = mk.HullWhite(case["mean_reversion"], case["sigma"])
    found = mk.price(mk.BermudanSwaption(**terms), real(case["market"]), model)
    assert found.price == pytest.approx(case["price"], rel=0.0015)
    largest = max(map(abs, case["delta_per_bp"].values()))
    assert found.delta == pytest.approx(case["delta_per_bp"], abs=0.02 * largest)


@needs_shared
@pytest.mark.parametrize("case", references("europeans"), ids=lambda case: case["market"])
def test_reference_europeans(case):
    trade = replace(EUROPEAN, strike="ATM", expiry=case["expiry"], length=case["length"])
    found = mk.price(trade, real(case["market"]))
    assert found.strike == pytest.approx(case["strike"], abs=1e-7)
    assert found.price == pytest.approx(case["price"], abs=1.5 * case["vega_per_bp"])
    assert sum(found.vega.values()) == pytest.approx(case["vega_per_bp"], rel=0.03)
    assert max(found.vega, key=found.vega.get) == f"{case['expiry']}x{case['length']}"


def test_a_bermudan_with_notice_and_a_basis_matches_finite_differences(quantlib_today):
    start, end, calendar = date(2026, 3, 18), date(2030, 3, 18), ql.TARGET()
    fixed, floating = (quantlib_schedule(start, end, every, calendar) for every in ("1Y", "6M"))
    swap = ql.VanillaSwap(
        *(ql.Swap.Receiver, 1e6, fixed, 0.04, ql.Thirty360(ql.Thirty360.European)),
        *(floating, ql.Euribor6M(quantlib_curve()), 0.0, ql.Actual360()),
    )
    notices = [calendar.advance(day, -7, ql.Days) for day in list(fixed)[:-1]]
    swaption = ql.Swaption(swap, ql.BermudanExercise(notices))
    model = ql.HullWhite(quantlib_curve(LOWER_RATES), HULL_WHITE.mean_reversion, HULL_WHITE.sigma)
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 400, 400))
    market = zero_market("Euribor6M", basis=True)
    found = mk.price(mk.from_quantlib(swaption), market, HULL_WHITE, risk=False)
    low, high = found.result.lower, found.result.upper
    assert low.value - 4 * low.stderr < swaption.NPV() < high.value + 4 * high.stderr
    assert high.value - low.value < 0.005 * found.price
    assert list(found.exercise_probabilities) == [day.to_date() for day in notices]


def test_payer_less_receiver_is_the_swap():
    terms = {"strike": [0.03, 0.04, 0.05], "notional": [3e6, 1e6, 0], "spread": "10bp"}
    terms |= {"start": date(2027, 3, 18), "length": "3Y"}
    market, fee = zero_market("SOFR", basis=True), 5000
    payer, receiver = (
        mk.price(mk.EuropeanSwaption(side=side, exercise_fee=paid, **terms), market, risk=False)
        for side, paid in (("payer", fee), ("receiver", -fee))
    )
    swap = mk.price(mk.Swap(side="payer", **terms), market, risk=False).price
    swap -= fee * market.discounting.discount(terms["start"])
    assert abs(payer.price - receiver.price - swap) < 4 * (payer.stderr + receiver.stderr)


@pytest.mark.parametrize("index", ["SOFR", "Euribor6M"])
@pytest.mark.parametrize(("kind", "side"), [(mk.Cap, ql.Option.Call), (mk.Floor, ql.Option.Put)])
def test_caps_match_blacks_formula(quantlib_today, index, kind, side):
    """In arrears, a rate's own period adds a third of its variance: the forward market model."""
    start, end, market = date(2025, 6, 17), date(2027, 6, 17), zero_market(index)
    trade = kind(strike=0.04, start=start, maturity=end, frequency="6M", payment_lag=0)
    model, curve = mk.resolve(trade, market).model, quantlib_curve()
    assert model.fixing == ("arrears" if index == "SOFR" else "advance")
    dates = list(quantlib_schedule(start, end, "6M", market.index.calendar))
    expected = 0.0
    for rate, (first, last) in enumerate(pairwise(dates), 1):
        variances = model.volatility.values[: rate + 1, rate] ** 2
        lives = np.diff(model.tenor)[: rate + 1]
        if index == "SOFR":
            lives[-1] /= 3
        else:
            lives[-2:] = lives[-2] - (first - ql.Euribor6M().fixingDate(first)) / 365, 0
        accrual = (last - first) / 360
        forward = (curve.discount(first) / curve.discount(last) - 1) / accrual
        deviation = (variances @ lives) ** 0.5
        expected += accrual * ql.blackFormula(
            side, 0.04, forward, deviation, curve.discount(last), 0.03
        )
    found = mk.price(trade, market, risk=False)
    assert abs(found.price - expected) < 4 * found.stderr < 0.02 * expected


@pytest.mark.parametrize("index", ["SOFR", "Euribor6M"])
def test_cap_less_floor_is_the_swap_in_mid_life(index):
    days = np.arange("2025-01-10", "2025-03-14", dtype="datetime64[D]")
    market = zero_market(index, basis=True, fixings=dict.fromkeys(days, 0.055))
    terms = {"strike": 0.04, "start": date(2025, 1, 15), "length": "2Y", "notional": -2e6}
    cap, floor = (
        mk.price(kind(**terms, frequency="6M"), market, HULL_WHITE) for kind in (mk.Cap, mk.Floor)
    )
    swap = mk.price(
        mk.Swap(side="payer", fixed_frequency="6M", fixed_day_count="Act/360", **terms), market
    )
    assert abs(cap.price - floor.price - swap.price) < 4 * (cap.stderr + floor.stderr)
    parity = {label: cap.delta[label] - floor.delta[label] for label in swap.delta}
    assert parity == pytest.approx(swap.delta, abs=0.01 * max(map(abs, swap.delta.values())))


def bumped(trade, model, build, size=1e-5):
    """Per basis point, by pricing again from the quotes on common paths."""
    up, down = (mk.price(trade, build(s), model, risk=False, **SOBOL).price for s in (size, -size))
    return (up - down) / (2 * size) * 1e-4


@pytest.mark.parametrize(
    ("trade", "index", "model"),
    [
        (EUROPEAN, "SOFR", mk.Calibration(shift="1%")),
        pytest.param(
            replace(EUROPEAN, expiry="30M", notional=-5),
            "Euribor6M",
            mk.Calibration(form="humped"),
            marks=pytest.mark.release,
        ),
        pytest.param(
            mk.Cap(strike=0.04, length="3Y"), "SOFR", mk.Calibration(), marks=pytest.mark.release
        ),
        pytest.param(
            mk.Floor(strike=0.04, start="1Y", length="2Y"),
            "Euribor6M",
            mk.Calibration(),
            marks=pytest.mark.release,
        ),
    ],
)
def test_risk_equals_a_bump_through_the_bootstrap_and_the_fit(trade, index, model):
    matrix = made_up().volatilities

    def build(label, size):
        def moved(quotes, prefix=""):
            return {key: x + size * (prefix + key == label) for key, x in quotes.items()}

        lower = mk.Curve.from_zero_rates(TODAY, index, moved(LOWER_RATES, "discount:"))
        curve = mk.Curve.from_swaps(TODAY, index, moved(made_up().curve.quotes), discounting=lower)
        quotes = moved(dict(zip(matrix.labels, matrix.values.flat, strict=True)))
        return mk.Market(curve, mk.Volatilities(quotes, "normal_decimal"))

    found = mk.price(trade, build(None, 0), model, **SOBOL)
    by_size = sorted(found.vega, key=lambda label: -abs(found.vega[label]))
    for risk, labels in (
        (found.delta, ["2Y", "3Y", "5Y", "discount:3Y"]),
        (found.vega, by_size[:4]),
    ):
        expected = [bumped(trade, model, lambda size, key=key: build(key, size)) for key in labels]
        largest = max(map(abs, expected))
        # The two sides use different Sobol points, and differ by about 0.1% for that alone.
        assert [risk[label] for label in labels] == pytest.approx(expected, abs=0.005 * largest)


def test_a_par_swap_has_delta_to_its_own_quote_alone():
    swap = mk.Swap(side="payer", strike="ATM", length="5Y", notional=1e6)
    found = mk.price(swap, made_up())
    annuity = mk.price(replace(swap, strike="ATM-1bp"), made_up(), risk=False).price
    assert found.delta == pytest.approx(dict.fromkeys(found.delta, 0) | {"5Y": annuity}, abs=0.01)


def test_a_fit_can_be_checked_by_simulation():
    found = mk.price(EUROPEAN, made_up(), mk.Calibration(check_paths=2**15), risk=False, **SOBOL)
    for swaption in found.to_dict()["calibration"]["swaptions"]:
        assert (
            abs(swaption["simulated_bp"] - swaption["market_bp"])
            < 4 * swaption["simulated_stderr_bp"]
        )
    assert found.delta is None and found.vega is None


def test_risk_does_not_depend_on_torchs_mode():
    with torch.inference_mode():
        inside = mk.price(EUROPEAN, made_up())
    assert inside.to_dict() == mk.price(EUROPEAN, made_up()).to_dict()
