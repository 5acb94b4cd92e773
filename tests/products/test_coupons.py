import json
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import lmmcore as lmm
from lmmcore import frozen
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream

TENOR = np.arange(9) / 2
FORWARDS = np.linspace(0.03, 0.045, 8)
VOLATILITY = 0.25
CARLO = {"method": lmm.MonteCarlo(2**16), "greeks": ()}


def make_model(beta=0.2, tenor=TENOR, forwards=FORWARDS, volatility=VOLATILITY, **options):
    correlation = lmm.ExponentialCorrelation(beta, distance="time")
    volatility = lmm.ConstantVolatility(volatility)
    return lmm.LiborMarketModel(tenor, forwards, volatility, correlation, **options)


def note(coupon, maturity=4):
    return lmm.CallableNote(coupon, (), maturity)


def test_a_range_observed_at_each_fixing_is_a_strip_of_digital_caplets():
    model = make_model()
    deviations = VOLATILITY * np.sqrt(TENOR[:-1]) + 1e-12
    above = [ndtr(np.log(FORWARDS / k) / deviations - deviations / 2) for k in (0.025, 0.045)]
    bonds = 1 / np.cumprod(1 + FORWARDS / 2)
    exact = bonds[-1] + 0.06 * 0.5 * bonds @ (above[0] - above[1])
    trade = note(lmm.RangeAccrualCoupon(0.06, 0.025, 0.045, observations=1))
    result = lmm.price(model, trade, simulation=lmm.Simulation(sequence="sobol"), **CARLO)
    assert result.stderr < 1.5e-4
    assert result.price == pytest.approx(exact, abs=4 * result.stderr)


def range_by_quadrature(forwards, lower, upper, shares):
    """The note's value. In the measure of a period's end its own rate is lognormal, and the next
    one is too but for a drift that is frozen here, and moves it by under 1%."""
    z = np.linspace(-6, 6, 1201)
    weights = np.exp(-(z**2) / 2)
    rho, bonds, total = np.exp(-0.2 * 0.5), 1 / np.cumprod(1 + forwards / 2), 0.0
    for k, gone in ((k, gone) for k in range(6) for gone in shares):
        own, both = VOLATILITY**2 * TENOR[k], VOLATILITY**2 * (TENOR[k] + gone / 2)
        fixing = forwards[k] * np.exp(np.sqrt(own) * z - own / 2)
        drift = both * forwards[k + 1] / (2 + forwards[k + 1])
        centre = np.log(forwards[k + 1]) + drift - both / 2 + rho * np.sqrt(own) * z
        below = []
        for bound in (lower, upper):
            # The next rate at which the annuity-weighted mean of the two is on the bound.
            excess = (1 - gone) * (bound - fixing)
            needed = (gone * bound + excess) / (gone - excess / 2).clip(min=1e-9)
            scaled = (np.log(needed.clip(min=1e-30)) - centre) / np.sqrt(both - rho**2 * own)
            below.append(weights @ ndtr(scaled) / weights.sum())
        total += 0.5 * bonds[k] * (below[1] - below[0]) / len(shares)
    return bonds[5] + 0.06 * total


@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_a_daily_range_matches_digitals_on_the_interpolated_rate(measure):
    """The reference takes 100 observations a period, where the product samples 6."""
    exact = range_by_quadrature(FORWARDS, 0.025, 0.045, (np.arange(100) + 0.5) / 100)
    simulation = lmm.Simulation(sequence="sobol", measure=measure)
    trade = note(lmm.RangeAccrualCoupon(0.06, 0.025, 0.045), 3)
    result = lmm.price(make_model(), trade, simulation=simulation, **CARLO)
    assert result.stderr < 1e-4
    assert result.price == pytest.approx(exact, abs=4 * result.stderr)


def cms_note_in_numpy(beta, count):
    """Log-Euler paths in the spot measure at four steps a period, sharing nothing with lmmcore."""
    random, step = np.random.default_rng(1), 0.125
    covariance = VOLATILITY**2 * np.exp(-beta * np.abs(TENOR[:-1] - TENOR[:-1, None]))
    root = np.linalg.cholesky(covariance * step)
    rates, deflator, total = np.tile(FORWARDS, (count, 1)), np.ones(count), np.zeros(count)
    for k in range(4):
        bonds = np.cumprod(1 / (1 + rates[:, k:] / 2), 1)
        long, short = ((1 - bonds[:, n - 1]) / (bonds[:, :n].sum(1) / 2) for n in (5, 1))
        deflator = deflator * bonds[:, 0]
        total += deflator * 0.5 * np.clip(5 * (long - short) + 0.005, 0.01, 0.06)
        for _ in range(4):
            live = np.arange(8) > k
            drift = (live * rates / (2 + rates)) @ np.tril(covariance).T - VOLATILITY**2 / 2
            shocks = random.standard_normal((count, 8)) @ root.T
            rates = rates * np.exp(live * (drift * step + shocks))
    # The principal is a bond, whose value needs no paths.
    return total.mean() + 1 / np.prod(1 + FORWARDS[:4] / 2), total.std() / np.sqrt(count)


CMS_NOTE = note(lmm.CmsSpreadCoupon(2.5, 0.5, 5, 0.005, 0.01, 0.06), 2)


def test_a_cms_spread_matches_plain_numpy():
    expected, error = cms_note_in_numpy(0.2, 100_000)
    result = lmm.price(make_model(), CMS_NOTE, simulation=lmm.Simulation(sequence="sobol"), **CARLO)
    assert error < 1e-4
    assert result.price == pytest.approx(expected, abs=4 * np.hypot(error, result.stderr))


def test_lower_correlation_raises_a_floored_spread_coupon():
    trade = note(lmm.CmsSpreadCoupon(2.5, 0.5, gearing=5), 2)
    high, middle, low = (lmm.price(make_model(beta), trade, **CARLO) for beta in (0.01, 0.2, 1))
    assert high.interval[1] < middle.interval[0]
    assert middle.interval[1] < low.interval[0]


@pytest.mark.parametrize(
    "coupon",
    [
        lmm.RangeAccrualCoupon(0.04, -np.inf, np.inf),
        lmm.RangeAccrualCoupon(0.04, -1, 1e9, index_length=1, observations=3),
        lmm.CmsSpreadCoupon(1.5, 0.5, floor=0.04, cap=0.04),
    ],
)
def test_coupons_that_cannot_vary_pay_the_fixed_one_on_every_path(coupon):
    trade = lmm.CallableNote(coupon, [1, 1.9], 3)
    paths = lmm.simulate(make_model(), 64, product=trade, dtype=torch.float64)
    fixed = lmm.CallableNote(0.04, [1, 1.9], 3).cash_flows(paths)
    torch.testing.assert_close(trade.cash_flows(paths).flows, fixed.flows)
    torch.testing.assert_close(trade.smooth_cash_flows(paths).flows, fixed.flows)


@pytest.mark.parametrize("bounds", [(0.04, 0.05), (0.03, 0.04)])
def test_a_rate_on_a_bound_is_in_range(bounds):
    model = make_model(forwards=np.full(8, 0.04), volatility=0)
    result = lmm.price(model, note(lmm.RangeAccrualCoupon(0.04, *bounds)), method=lmm.MonteCarlo(4))
    assert result.price == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "measure"),
    [
        ({}, "spot"),
        ({"fixing": "arrears", "factors": 2}, "terminal"),
        ({"local_volatility": lmm.Displaced(0.02, slope=0.6)}, "spot"),
        ({"local_volatility": lmm.CEV(0.5), "volatility": 0.05}, "spot"),
    ],
)
def test_the_digital_control_has_mean_zero_and_follows_the_coupons(options, measure):
    model, trade = make_model(**options), note(lmm.RangeAccrualCoupon(0.06, 0.025, 0.045), 2)
    simulation = lmm.Simulation(measure=measure)
    problem = Problem(model, trade, simulation, 0, torch.device("cpu"), torch.float32)
    run = problem.streams.run(Stream.PRICE, 2**15)
    paid = problem.claim.payoff(run).accrued.diff(dim=0)
    control = paid - problem.sample(run, noise=True).payoff.accrued.diff(dim=0)
    assert (control.mean(1).abs() < 4 * control.std(1) / run.paths**0.5).all()
    assert (paid - control)[0].std() < 0.5 * paid[0].std()


def test_smoothing_changes_the_greeks_and_not_the_price():
    narrow, wide = (
        lmm.price(make_model(), note(coupon, 2), method=lmm.MonteCarlo(4096))
        for coupon in (lmm.RangeAccrualCoupon(0.06, 0, 0.035, smoothing=w) for w in (1e-3, 0.02))
    )
    assert narrow.price == wide.price
    assert abs(narrow.delta[1] - wide.delta[1]) > 0.05


@pytest.mark.parametrize("scale", [1, 0.02])
def test_default_smoothing_gives_the_digitals_deltas_at_any_level_of_rates(scale):
    forwards, lower, upper = FORWARDS * scale, 0.025 * scale, 0.045 * scale
    trade = note(lmm.RangeAccrualCoupon(0.06, lower, upper), 3)
    sobol = lmm.Simulation(sequence="sobol")
    result = lmm.price(
        make_model(forwards=forwards), trade, method=lmm.MonteCarlo(2**15), simulation=sobol
    )
    shares, bump = (np.arange(6) + 0.5) / 6, 1e-6 * scale
    up, down = (
        np.array([range_by_quadrature(forwards + b * e, lower, upper, shares) for e in np.eye(8)])
        for b in (bump, -bump)
    )
    exact = (up - down) / (2 * bump)
    # A ramp a tenth of a year's move wide is within 1% of a step, over the first month too.
    allowed = 4 * result.delta_stderr + 0.01 * np.abs(exact).max()
    assert (np.abs(result.delta - exact) <= allowed).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(start=st.floats(0.001, 2), length=st.floats(0.05, 1.9), seed=st.integers(0, 99))
def test_swap_rates_weigh_each_period_by_the_share_covered(start, length, seed):
    tenor = np.array([0, 0.4, 1.01, 1.5, 2.1, 2.5, 3.3, 4])
    model = make_model(tenor=tenor, forwards=FORWARDS[:7], accruals=np.diff(tenor) * 365 / 360)
    paths = lmm.simulate(model, 3, times=[start], seed=seed, dtype=torch.float64)
    start, rates = float(paths.times[-1]), paths.forwards[:, -1].numpy()
    covered = (np.minimum(tenor[1:], start + length) - np.maximum(tenor[:-1], start)).clip(min=0)
    weights = covered / np.diff(tenor) * model.accruals / np.cumprod(1 + model.accruals * rates, 1)
    expected = np.average(rates, 1, weights)
    np.testing.assert_allclose(paths.swap_rates([start], length)[:, 0], expected, rtol=1e-8)


def test_todays_swap_rates_are_the_models():
    model = make_model()
    paths = lmm.simulate(model, 1, times=[1])
    assert float(paths.swap_rates([0], 3)) == pytest.approx(model.swap_rate(0, 3), rel=1e-6)
    assert float(paths.swap_rates([1])) == pytest.approx(float(paths.forwards[0, -1, 2]), rel=1e-6)
    with pytest.raises(lmm.InputError, match=r"times = 0\.7 was not simulated"):
        paths.swap_rates([0.7])


@pytest.mark.parametrize(
    "coupon",
    [
        lmm.CmsSpreadCoupon(10, 2, 4, floor=-np.inf, cap=0.08),
        lmm.RangeAccrualCoupon(0.05, 0, np.inf, index_length=2, observations=4, smoothing=1e-3),
    ],
)
def test_coupons_are_plain_data(coupon):
    assert frozen.from_data(json.loads(json.dumps(coupon.to_dict(), allow_nan=False))) == coupon
    assert pickle.loads(pickle.dumps(coupon)) == coupon


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lmm.CmsSpreadCoupon(2, 10), "long = 2 is not longer"),
        (lambda: lmm.CmsSpreadCoupon(10, 0), "short = 0"),
        (lambda: lmm.CmsSpreadCoupon("10Y", 2), "long = '10Y'"),
        (lambda: lmm.CmsSpreadCoupon(10, 2, gearing=400), "gearing = 400 .* percent"),
        (lambda: lmm.CmsSpreadCoupon(10, 2, cap=8), "cap = 8 .* percent"),
        (lambda: lmm.CmsSpreadCoupon(10, 2, floor=0.02, cap=0.01), "floor = 0.02 is above"),
        (lambda: lmm.RangeAccrualCoupon(5, 0, 0.04), "coupon = 5 .* percent"),
        (lambda: lmm.RangeAccrualCoupon(0.05, 0.04, 0.02), "lower = 0.04 is not below"),
        (lambda: lmm.RangeAccrualCoupon(0.05, np.nan, 0.02), "lower = nan"),
        (lambda: lmm.RangeAccrualCoupon(0.05, 0, 1, observations=0), "observations = 0"),
        (lambda: lmm.RangeAccrualCoupon(0.05, 0, 1, smoothing=0), "smoothing = 0"),
        (
            lambda: note(lmm.CmsSpreadCoupon(2, 1)).schedule(make_model()),
            r"long = 2 from 3\.5 .* Extend the tenor to 5\.5",
        ),
        (
            lambda: note(lmm.RangeAccrualCoupon(0.05, 0, 1, index_length=1)).schedule(make_model()),
            r"index_length = 1 .* Extend the tenor to 4\.5",
        ),
    ],
)
def test_bad_coupons_are_refused(build, message):
    with pytest.raises(lmm.InputError, match=message):
        build()
