import json
import shutil
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy.stats import norm

ql = pytest.importorskip("QuantLib")

import lmmcore as lmm  # noqa: E402
from lmmcore import frozen  # noqa: E402
from lmmcore import market as mk  # noqa: E402
from lmmcore.cli.main import main  # noqa: E402
from tests.market import quotes  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::lmmcore.AccuracyWarning")

STILL = mk.HullWhite(mean_reversion=0.05, sigma=1e-7)
QUICK = lmm.BackwardBSDE(iterations=100, paths=2**14)
EXACT = {"method": lmm.MonteCarlo(32), "dtype": torch.float64}
CMS = {"type": "cms_spread", "long": "5Y", "short": "1Y", "gearing": 3, "spread": "4%"}
RANGE = {"type": "range_accrual", "coupon": "5%", "upper": "4.5%", "index_length": "6M"}
HEAD = """valuation_date = 2025-03-14
[curve]
index = "SOFR"
swaps = "swaps.csv"
[calibration]
volatilities = "vols.csv"
unit = "normal_bp"
[method]
name = "backward_bsde"
iterations = 40
paths = 4096
[[trades]]
id = "A"
notional = 1_000_000
length = "2Y"
frequency = "6M"
"""
NOTE = HEAD + 'type = "callable_note"\n'


@pytest.fixture
def run(tmp_path, capsys):
    for name in ("swaps.csv", "vols.csv"):
        shutil.copy(quotes.STARTER / name, tmp_path)

    def run(text, *flags):
        (tmp_path / "job.toml").write_text(text)
        return main(["price", str(tmp_path / "job.toml"), *flags]), capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("terms", "low", "high"),
    [
        (
            'type = "callable_note"\ncoupon = { type = "cms_spread", long = "3Y", short = "1Y", '
            'gearing = 4, spread = "4%", cap = "6%" }',
            0.97e6,
            1.01e6,
        ),
        (
            'type = "cancellable_swap"\nside = "payer"\ncoupon = { type = "range_accrual", '
            'coupon = "5%", upper = "4.5%", index_length = "3M", observations = 2 }',
            0,
            0.04e6,
        ),
    ],
    ids=["note", "swap"],
)
def test_a_job_gives_an_interval_probabilities_and_risk(run, terms, low, high):
    status, output = run(HEAD + terms, "--json")
    assert status == 0, output
    (trade,) = json.loads(output.out)["trades"]
    assert low < trade["interval"][0] <= trade["price"] <= trade["interval"][1] < high
    assert list(trade["exercise_probabilities"]) == ["2025-09-16", "2026-03-16", "2026-09-16"]
    assert trade["strike"] is None and trade["calibration"]["rms_bp"] < 3
    assert abs(sum(trade["delta"].values())) > 10 and any(trade["vega"].values())


def test_a_range_of_one_observation_is_a_strip_of_digital_caplets():
    """In Hull-White, each coupon is paid if a lognormal bond ends between two strikes."""
    market, (a, sigma) = quotes.zero_market("Euribor6M"), (0.05, 0.01)
    coupon = {"type": "range_accrual", "coupon": "5%", "lower": "3%", "upper": "4.2%"}
    terms = {"start": "6M", "length": "3Y", "frequency": "6M", "day_count": "Act/360"}
    trade = mk.CallableNote(coupon=coupon | {"observations": 1}, exercise_dates=[], **terms)
    found = mk.price(trade, market, mk.HullWhite(a, sigma), risk=False)
    dates = quotes.quantlib_schedule(date(2025, 9, 18), date(2028, 9, 18), "6M", ql.TARGET())
    expected, slack = market.curve.discount(dates[-1]), 0.0
    for start, end in pairwise(day.to_date() for day in dates):
        t, accrual = market.time(start), (end - start).days / 360
        duration = -np.expm1(-a * (market.time(end) - t)) / a
        spread = sigma * duration * np.sqrt(-np.expm1(-2 * a * t) / (2 * a))
        growth = market.curve.discount(start) / market.curve.discount(end)
        below = norm.cdf(
            np.log((1 + accrual * np.array([0.03, 0.042])) / growth) / spread + spread / 2
        )
        paid = 0.05 * accrual * market.curve.discount(end)
        # The index observed starts two days later, and is interpolated between the model's rates.
        expected, slack = expected + paid * (below[1] - below[0]), slack + 0.005 * paid
    assert abs(found.price - expected) < slack + 3.5 * found.stderr


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("coupon = 4", "line 18, trade 'A': coupon = 4 is 100% or more"),
        ('strike = "4%"', "'strike' is not a known key"),
        ('coupon = { type = "snowball" }', "coupon.type = 'snowball' is not known"),
        ('coupon = { type = "cms_spread", long = "5Y" }', "coupon.short is missing"),
        ('coupon = { type = "cms_spread", long = 5, short = 1 }', "long = 5 is not a period"),
        ('coupon = { type = "range_accrual", coupon = 0.05, uper = 0.04 }', "mean 'upper'"),
        ('coupon = { type = "range_accrual", coupon = 0.05, upper = 4 }', "upper = 4 is 100%"),
        ('coupon = { type = "range_accrual", coupon = 0.05, upper = 0.04 }', "index_length"),
        ('coupon = "4%"\ncall_price = 101', "call_price = 101"),
        ('coupon = "4%"\nexercise_every = "3M"', "inside a coupon period"),
        ('coupon = "4%"\nexercise_dates = []\nnotice_days = 2', "means no exercise"),
        ('coupon = ["4%", "5%"]', "coupon has 2 entries for 4 periods"),
        ('coupon = "4%"\npast_coupons = "3%"', "past_coupons = '3%' is not a table"),
    ],
)
def test_bad_terms_are_named(run, terms, message):
    status, output = run(NOTE + terms)
    assert status != 0
    assert message in output.err + output.out


@pytest.mark.parametrize(
    ("index", "basis"),
    [pytest.param("SOFR", False, marks=pytest.mark.release), ("Euribor6M", True)],
)
def test_a_cancellable_swap_is_the_swap_and_the_opposite_bermudan(index, basis):
    market = quotes.zero_market(index, basis=basis)
    terms = {"length": "4Y", "notional": [-4e6, -3e6, -3e6, -1e6], "spread": "10bp"}
    rates, rights = [0.039, 0.04, 0.041, 0.042], {"notice_days": 10, "exercise_fee": 2000}
    whole, swap, option = (
        mk.price(trade, market, quotes.HULL_WHITE, method=QUICK)
        for trade in (
            mk.CancellableSwap(side="payer", coupon=rates, **terms, **rights),
            mk.Swap(side="payer", strike=rates, **terms),
            mk.BermudanSwaption(
                side="receiver", strike=rates, first_exercise="1Y", **terms, **rights
            ),
        )
    )
    assert whole.price == pytest.approx(swap.price + option.price, abs=4e6 * 1e-4)
    assert whole.exercise_probabilities.keys() == option.exercise_probabilities.keys()
    largest = max(map(abs, swap.delta.values()))
    for quote, delta in whole.delta.items():
        assert delta == pytest.approx(swap.delta[quote] + option.delta[quote], abs=0.02 * largest)


@pytest.mark.parametrize(
    ("index", "today"),
    [("Euribor6M", date(2025, 3, 14)), ("SOFR", date(2025, 3, 14)), ("SOFR", date(2025, 12, 17))],
    ids=["term", "overnight", "within-the-payment-lag"],
)
def test_a_seasoned_swap_that_is_never_cancelled_is_the_swap_with_its_risk(index, today):
    days = range(date(2024, 12, 1).toordinal(), today.toordinal())
    fixings = {date.fromordinal(day): 0.043 for day in days}
    calendar = quotes.zero_market(index).index.calendar
    fixings = {d: r for d, r in fixings.items() if calendar.isBusinessDay(ql.Date.from_date(d))}
    market = quotes.zero_market(index, today, basis=True, fixings=fixings)
    terms = {"side": "receiver", "start": date(2024, 12, 16), "length": "3Y", "notional": 1e6}
    swap = mk.price(mk.Swap(strike=0.04, **terms), market)
    trade = mk.CancellableSwap(coupon=0.04, exercise_fee=1e6, **terms)
    method = lmm.LongstaffSchwartz(training_paths=64, paths=256, outer_paths=0)
    found = mk.price(trade, market, STILL, method=method, dtype=torch.float64)
    assert found.price == pytest.approx(swap.price, abs=0.1)
    assert found.delta == pytest.approx(swap.delta, abs=0.05)
    assert mk.price(replace(trade, exercise_dates=[]), market).price == pytest.approx(swap.price)


def test_an_amortising_note_with_no_calls_is_quantlibs_bond():
    market, notionals = quotes.zero_market("Euribor6M"), [100.0, 100.0, 60.0, 20.0]
    terms = {"start": date(2024, 9, 30), "length": "4Y", "day_count": "Act/365"}
    trade = mk.CallableNote(coupon=0.05, notional=notionals, exercise_dates=[], **terms)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(quotes.TODAY)
        dates = quotes.quantlib_schedule(date(2024, 9, 30), date(2028, 9, 30), "1Y", ql.TARGET())
        bond = ql.AmortizingFixedRateBond(0, notionals, dates, [0.05], ql.Actual365Fixed())
        bond.setPricingEngine(ql.DiscountingBondEngine(quotes.quantlib_curve()))
        assert mk.price(trade, market).price == pytest.approx(bond.NPV(), rel=1e-10)


def test_a_note_that_is_sure_to_be_called_is_the_shorter_note_and_the_premium():
    market = quotes.zero_market("SOFR")
    trade = mk.CallableNote(coupon=0.2, length="3Y", notional=[2, 1, 1], call_price=[1.01, 1])
    found = mk.price(trade, market, STILL, method=lmm.BackwardBSDE(iterations=0), risk=False)
    bond = market.curve.discounts([date(2026, 3, 18)])[0]
    assert found.price == pytest.approx((2 * 0.2 * 365 / 360 + 1 + 1.01) * bond, abs=1e-5)
    assert list(found.exercise_probabilities.values()) == [1, 0]


def test_without_volatility_cms_coupons_are_those_of_quantlibs_swap_rates():
    market = quotes.zero_market("Euribor6M", basis=True)
    trade = mk.CallableNote(coupon=CMS, length="2Y", frequency="6M", exercise_dates=[])
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(quotes.TODAY)
        curves = quotes.quantlib_curve(), quotes.quantlib_curve(quotes.LOWER_RATES)
        dates = list(
            quotes.quantlib_schedule(date(2025, 3, 18), date(2027, 3, 18), "6M", ql.TARGET())
        )
        expected = curves[1].discount(dates[-1])
        for start, end in pairwise(dates):
            index = ql.Euribor6M(curves[0])
            long, short = (
                ql.MakeVanillaSwap(
                    ql.Period(length), index, 0.0, ql.Period("0D"), effectiveDate=start,
                    discountingTermStructure=curves[1],
                ).fairRate()
                for length in ("5Y", "1Y")
            )  # fmt: skip
            accrual = ql.Thirty360(ql.Thirty360.European).yearFraction(start, end)
            expected += accrual * (3 * (long - short) + 0.04) * curves[1].discount(end)
    found = mk.price(trade, market, STILL, **EXACT)
    assert found.price == pytest.approx(expected, abs=1e-6)
    for quote, curve in market.curve.bumped.items():
        moved = mk.price(trade, market.with_curve(curve), STILL, risk=False, **EXACT)
        assert found.delta[quote] == pytest.approx(100 * (moved.price - found.price), abs=1e-7)


@pytest.mark.parametrize(
    ("coupon", "past_share"),
    [
        (CMS | {"floor": "1%", "cap": "5%", "spread": "50%"}, 1),
        (RANGE | {"upper": "50%"}, 88 / 182),
        (RANGE | {"upper": "50%", "observations": 4}, 2 / 4),
    ],
)
def test_a_period_under_way_needs_and_uses_what_it_has_earned(coupon, past_share):
    market, start = quotes.zero_market("Euribor6M"), date(2024, 12, 16)
    terms = {"start": start, "length": "1Y", "frequency": "6M", "exercise_dates": []}
    trade = mk.CallableNote(coupon=coupon, **terms)
    with pytest.raises(lmm.InputError, match="past_coupons lacks the period from 2024-12-16"):
        mk.price(trade, market, STILL)
    with pytest.raises(lmm.InputError, match="cannot pay"):
        mk.price(replace(trade, past_coupons={start: "6%"}), market, STILL)
    found = mk.price(replace(trade, past_coupons={start: "2%"}), market, STILL, risk=False, **EXACT)
    rates = [0.05 - past_share * 0.03, 0.05]
    expected = mk.price(mk.CallableNote(coupon=rates, **terms), market).price
    assert found.price == pytest.approx(expected, abs=1e-6)


def test_a_matured_note_is_worth_nothing_and_says_so():
    trade = mk.CallableNote(coupon=RANGE, start=date(2020, 3, 16), length="2Y")
    found = mk.price(trade, quotes.zero_market("SOFR"))
    assert found.price == 0 and "worth 0" in found.warnings[0]


def test_a_resolved_callable_is_plain_data():
    trade = mk.CancellableSwap(side="payer", coupon=RANGE, length="2Y")
    resolved = mk.resolve(trade, quotes.zero_market("SOFR"), quotes.HULL_WHITE)
    rebuilt = frozen.from_data(json.loads(json.dumps(resolved.product.to_dict())))
    paths = lmm.simulate(resolved.model, 8, product=rebuilt)
    assert np.array_equal(rebuilt.cash_flows(paths).flows, resolved.product.cash_flows(paths).flows)
