import pickle
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from lmmcore import InputError
from lmmcore import market as mk
from lmmcore.market.conventions.indices import INDICES
from tests.market.quotes import LOWER_RATES, TODAY, ZERO_RATES, made_up, npv, quantlib_curve

PAR = {"2Y": 0.041, "3Y": 0.039, "5Y": 0.0385, "10Y": 0.04}
DAYS = [TODAY + timedelta(days) for days in (1, 200, 900, 3000)]


def par_rate(market, length):
    swap = mk.Swap(side="payer", strike="ATM", length=length)
    return mk.price(swap, market, risk=False).strike


@pytest.mark.parametrize("today", [TODAY, date(2024, 2, 27), date(2025, 7, 3), date(2025, 5, 31)])
@pytest.mark.parametrize("index", INDICES)
def test_each_index_reprices_its_own_quotes(index, today):
    market = mk.Market(mk.Curve.from_swaps(today, index, PAR))
    assert {length: par_rate(market, length) for length in PAR} == pytest.approx(PAR, abs=1e-10)


@pytest.mark.parametrize("interpolation", ["log_linear", "linear_zero", "log_cubic"])
@pytest.mark.parametrize(("index", "overnight"), [("Euribor3M", "€STR"), ("SOFR", "SOFR")])
def test_quotes_are_repriced_under_a_separate_discount_curve(index, overnight, interpolation):
    lower = mk.Curve.from_zero_rates(TODAY, overnight, LOWER_RATES, interpolation=interpolation)
    market = mk.Market(
        mk.Curve.from_swaps(TODAY, index, PAR, discounting=lower, interpolation=interpolation)
    )
    assert {length: par_rate(market, length) for length in PAR} == pytest.approx(PAR, abs=1e-10)


@pytest.mark.parametrize(
    ("index", "build", "spot", "lag"),
    [("SOFR", ql.Sofr, 2, 2), ("ESTR", ql.Estr, 2, 1), ("SONIA", ql.Sonia, 0, 0)],
)
def test_quantlibs_own_swap_is_at_par_on_our_curve(quantlib_today, index, build, spot, lag):
    curve = mk.Curve.from_swaps(TODAY, index, PAR).handle()
    swap = ql.MakeOIS(ql.Period("5Y"), build(curve), PAR["5Y"], settlementDays=spot, paymentLag=lag)
    assert npv(swap, curve) == pytest.approx(0, abs=1e-10)


def test_a_quote_no_longer_than_the_index_is_a_deposit():
    curve = mk.Curve.from_swaps(TODAY, "Euribor6M", {"3M": "2%", "6M": "2.2%", "2Y": "2.5%"})
    spot = date(2025, 3, 18)
    for end, rate in ((date(2025, 6, 18), 0.02), (date(2025, 9, 18), 0.022)):
        growth = curve.discount(spot) / curve.discount(end)
        assert growth == pytest.approx(1 + rate * (end - spot).days / 360, abs=1e-11)


def test_zero_rates_discount_factors_and_a_quantlib_curve_agree():
    theirs = quantlib_curve()
    factors = {
        tenor: theirs.discount(theirs.referenceDate() + ql.Period(tenor)) for tenor in ZERO_RATES
    }
    for curve in (
        mk.Curve.from_zero_rates(TODAY, "SOFR", ZERO_RATES),
        mk.Curve.from_discount_factors(TODAY, "SOFR", factors | {TODAY: 1}),
        mk.Curve.from_quantlib("SOFR", theirs),
    ):
        expected = [theirs.discount(ql.Date.from_date(day)) for day in DAYS]
        assert [curve.discount(day) for day in DAYS] == pytest.approx(expected, rel=1e-13)


def test_a_quantlib_curves_key_rate_deltas_sum_to_a_parallel_move():
    def valued(rate):
        ends = [ql.Date.from_date(TODAY), ql.Date(1, 1, 2035)]
        flat = ql.ZeroCurve(ends, [rate, rate], ql.Actual365Fixed())
        swap = mk.Swap(side="payer", strike=0.04, length="8Y")
        return mk.price(swap, mk.Market(mk.Curve.from_quantlib("SOFR", flat)), risk=rate == 0.04)

    moved = (valued(0.0401).price - valued(0.0399).price) / 2
    assert sum(valued(0.04).delta.values()) == pytest.approx(moved, rel=1e-4)


def test_quantlibs_global_state_is_left_as_found(quantlib_today):
    settings, found = ql.Settings.instance(), ql.Date(3, 5, 2011)
    settings.evaluationDate = found
    ql.Euribor6M().addFixing(ql.Date(13, 1, 2025), 0.09)
    curve = mk.Curve.from_swaps(TODAY, "Euribor6M", PAR)
    swap = mk.Swap(side="payer", strike=0.03, start=date(2025, 1, 15), length="2Y")
    mk.price(swap, mk.Market(curve, fixings={date(2025, 1, 13): 0.025}))
    with pytest.raises(InputError, match="2025-01-13"):  # neither fixing is seen here
        mk.price(swap, mk.Market(curve))
    assert settings.evaluationDate == found
    assert ql.Euribor6M().pastFixing(ql.Date(13, 1, 2025)) == 0.09


def test_a_market_survives_pickling():
    copy = pickle.loads(pickle.dumps(made_up()))
    assert np.array_equal(copy.curve.discounts(DAYS), made_up().curve.discounts(DAYS))
    assert par_rate(copy, "7Y") == par_rate(made_up(), "7Y")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mk.Curve.from_swaps(TODAY, "SOFR", {"2Y": 4.1}), "2Y = 4.1 .*percent"),
        (lambda: mk.Curve.from_swaps(TODAY, "SOFT", PAR), "index = 'SOFT'"),
        (lambda: mk.Curve.from_swaps(TODAY, "SOFR", {}), "0 quotes"),
        (lambda: mk.Curve.from_swaps(TODAY, "SOFR", {"9Y": 0.01, "10Y": 0.9}), "no curve"),
        (lambda: mk.Curve.from_zero_rates(TODAY, "SOFR", {"2020-01-01": 0.01}), "not after today"),
        (lambda: mk.Curve.from_discount_factors(TODAY, "SOFR", {"1Y": 96}), "not a discount"),
        (lambda: mk.Curve.from_swaps(TODAY, "ESTR", PAR, discounting=made_up().curve), "USD"),
        (lambda: par_rate(made_up(), "35Y"), "past the end of the SOFR curve"),
    ],
)
def test_bad_curves(build, message):
    with pytest.raises(InputError, match=message):
        build()
