import dataclasses

import numpy as np
import pytest
import torch
from scipy import stats

import lmmcore as lmm
from lmmcore.pricing.variations import term_changes
from lmmcore.products.dated import BondPortfolioOption
from tests import variants
from tests.closed_forms import assert_mean, paper_variance
from tests.references import TENOR, paper_model

SOBOL = lmm.Simulation(sequence="sobol")
QUICK = lmm.BackwardBSDE(iterations=120, paths=2**14)
OPTION = lmm.BermudanSwaption("receiver", 0.021442, TENOR[2:6], TENOR[-1], notional=100)


@pytest.fixture(scope="module")
def bermudan():
    return lmm.price(paper_model(), OPTION, method=QUICK, greeks=("delta", "vega", "gamma"))


@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_a_caplets_greeks_are_blacks(measure):
    model, simulation = paper_model(), lmm.Simulation(2, measure=measure, sequence="sobol")
    caplet = lmm.EuropeanSwaption("payer", 0.02, TENOR[3], TENOR[4])
    result = lmm.price(
        model,
        caplet,
        method=lmm.MonteCarlo(2**17),
        simulation=simulation,
        greeks=("delta", "vega", "gamma"),
    )
    forward, annuity = model.forwards[3], model.annuity(TENOR[3], TENOR[4])
    variances = np.diff([paper_variance(TENOR[3], t) for t in TENOR[:4]])
    deviation = np.sqrt(variances.sum())
    up = np.log(forward / 0.02) / deviation + deviation / 2

    slopes = model.accruals / (1 + model.accruals * model.forwards) * (np.arange(10) <= 3)
    delta = annuity * stats.norm.cdf(up) * (np.arange(10) == 3) - result.price * slopes
    assert (abs(result.delta - delta) <= 4 * result.delta_stderr + 1e-6).all()
    vega = np.zeros((10, 10))
    vega[:3, 3] = (
        annuity * forward * stats.norm.pdf(up) * np.sqrt(variances * model.accruals[:3]) / deviation
    )
    assert (abs(result.vega - vega) <= 4.5 * result.vega_stderr + 1e-8).all()
    gamma = annuity * stats.norm.pdf(up) / (forward * deviation)
    gamma -= annuity * stats.norm.cdf(up) * slopes.sum() + delta.sum() * slopes[3]
    assert result.gamma[3] == pytest.approx(gamma, rel=0.02)


def test_vega_at_zero_volatility_is_the_one_sided_derivative():
    def priced(level, greeks):
        values = np.full((7, 7), 0.2)
        values[1, 4] = level
        model = lmm.LiborMarketModel(
            variants.TENOR,
            variants.FORWARDS,
            lmm.PiecewiseVolatility(values),
            lmm.ExponentialCorrelation(0.2),
        )
        option = lmm.EuropeanSwaption("payer", 0.035, 1.5, 3.5)
        return lmm.price(
            model,
            option,
            method=lmm.MonteCarlo(2**16),
            simulation=SOBOL,
            greeks=greeks,
            dtype=torch.float64,
        )

    at_zero = priced(0, "vega")
    bumped = (priced(1e-5, ()).price - at_zero.price) / 1e-5
    assert (
        abs(at_zero.vega[1, 4] - bumped) < 4 * np.sqrt(2) * at_zero.vega_stderr[1, 4] < 0.1 * bumped
    )
    assert at_zero.delta is None and at_zero.gamma is None


def test_bermudan_greeks_agree_with_pricing_again(bermudan):
    def priced(bump=0.0, scale=1.0):
        volatility = lmm.HumpedVolatility(0.291, 1.483, 0.116, 1e-5, scale)
        base = paper_model()
        model = lmm.LiborMarketModel(TENOR, base.forwards + bump, volatility, base.correlation)
        return lmm.price(
            model, OPTION, method=lmm.LongstaffSchwartz(outer_paths=0), greeks=()
        ).price

    down, middle, up = (priced(bump) for bump in (-3e-4, 0, 3e-4))
    assert bermudan.delta.sum() == pytest.approx((up - down) / 6e-4, rel=0.01)
    assert bermudan.gamma.sum() == pytest.approx((up - 2 * middle + down) / 9e-8, rel=0.05)
    levels = np.sqrt((paper_model().pseudo_roots() ** 2).sum(2) / np.diff(TENOR)[:-1, None])
    assert (bermudan.vega[:-1] * levels).sum() == pytest.approx(
        (priced(scale=1.05) - middle) / 0.05, rel=0.015
    )
    assert not np.tril(bermudan.vega).any()


def test_a_small_change_of_strike_changes_the_price_as_on_common_paths(bermudan):
    """Twice the weights are worth twice the price; and a receiver gains with its strike."""
    model = paper_model()
    weights = OPTION.schedule(model).exercise_weights
    doubled = BondPortfolioOption(OPTION.exercise_times, 2 * weights, model.tenor, notional=100)
    higher = dataclasses.replace(OPTION, strike=OPTION.strike + 1e-4)
    (twice, same, gain), errors = term_changes(bermudan, [doubled, OPTION, higher], 2**16)
    # The boundary is corrected here, so the policy may earn more than the lower bound.
    noise = 4 * np.hypot(errors[0], bermudan.stderr)
    assert bermudan.lower.value - noise < twice < bermudan.upper.value + noise
    chances = zip(OPTION.exercise_times, bermudan.exercise_probabilities, strict=True)
    annuity = sum(chance * model.annuity(t, TENOR[-1]) for t, chance in chances)
    assert same == 0 and gain == pytest.approx(100 * 1e-4 * annuity, rel=0.05)


def test_the_hedge_today_is_the_delta(bermudan):
    found = bermudan.hedge(0, paper_model().forwards)
    np.testing.assert_allclose(found, bermudan.delta, atol=4 * 100 * 0.25 / 2**8)


@pytest.mark.parametrize(("measure", "factors"), [("spot", None), ("terminal", 2)])
def test_a_later_hedge_is_the_delta_of_the_trade_as_it_then_stands(measure, factors):
    def priced(tenor, forwards, first):
        option = lmm.BermudanSwaption("receiver", 0.021, tenor[first : first + 3], tenor[-1])
        model = paper_model(tenor, forwards, factors=factors)
        return lmm.price(model, option, method=QUICK, simulation=lmm.Simulation(measure=measure))

    curve = paper_model().forwards + np.linspace(0.004, -0.001, 10)
    found = priced(TENOR, paper_model().forwards, 3).hedge(TENOR[2], curve)
    np.testing.assert_allclose(
        found[2:], priced(TENOR[2:] - TENOR[2], curve[2:], 1).delta, atol=0.008
    )
    assert not found[:2].any()


def test_the_hedge_takes_any_stack_of_curves_and_is_never_nan(bermudan):
    curves = np.array([0, 1e-9, 0.005, 0.02, 0.3, 0.9]).repeat(10).reshape(2, 3, 10)
    found = bermudan.hedge(TENOR[3], torch.tensor(curves), paths=256)
    assert found.shape == (2, 3, 10) and np.isfinite(found).all()
    np.testing.assert_array_equal(found[1, 0], bermudan.hedge(TENOR[3], curves[1, 0], paths=256))
    # Deep in the money it is exercised at once, into a swap whose deltas are known.
    leaf = torch.full((7,), 0.005, dtype=float, requires_grad=True)
    accruals = torch.tensor(np.diff(TENOR)[3:])
    (100 * accruals * (0.021442 - leaf) / (1 + accruals * leaf).cumprod(0)).sum().backward()
    np.testing.assert_allclose(found[0, 2, 3:], leaf.grad, rtol=1e-5)
    assert not bermudan.hedge(TENOR[6], curves).any()


@pytest.mark.parametrize(
    ("t", "curve", "message"),
    [(0.7, [0.02] * 10, "tenor date"), (0, [0.02] * 9, "all 10 rates"), (0, [2.0] * 10, "percent")],
)
def test_the_hedge_refuses_bad_input(bermudan, t, curve, message):
    with pytest.raises(lmm.InputError, match=message):
        bermudan.hedge(t, curve)


def test_the_policy_can_be_asked_and_its_answers_give_the_probabilities(bermudan):
    paths = lmm.simulate(paper_model(), 4000, product=OPTION, seed=3)
    alive = np.ones(4000, dtype=bool)
    for t, probability in zip(OPTION.exercise_times, bermudan.exercise_probabilities, strict=True):
        now = alive & bermudan.exercises(t, paths.forwards[:, paths.index(t)])
        assert_mean(now, probability, errors=4.5)
        alive &= ~now
    assert bermudan.exercises(TENOR[2], [0.005] * 10) and not bermudan.exercises(
        TENOR[2], [0.04] * 10
    )
    assert bermudan.exercises(TENOR[2], np.empty((0, 10))).shape == (0,)
    with pytest.raises(lmm.InputError, match="not an exercise time"):
        bermudan.exercises(TENOR[1], [0.02] * 10)


def test_the_networks_hedge_is_near_the_adjoints(bermudan):
    curve = paper_model().forwards
    for t in (0, TENOR[1]):
        np.testing.assert_allclose(
            bermudan.network_hedge(t, curve), bermudan.hedge(t, curve), atol=2
        )


def test_the_network_deltas_error_is_its_spread_over_seeds():
    model = lmm.LiborMarketModel(
        np.arange(4), [0.03] * 3, lmm.ConstantVolatility(0.2), lmm.ExponentialCorrelation(0.2)
    )
    option, method = (
        lmm.BermudanSwaption("payer", 0.03, [1, 2], 3),
        lmm.BackwardBSDE(iterations=60, paths=4096),
    )
    runs = [lmm.price(model, option, method=method, greeks=(), seed=seed) for seed in range(8)]
    spread = np.std([x.network_delta[1:] for x in runs], axis=0, ddof=1)
    # Eight seeds know a spread to about a quarter.
    assert 0.5 < np.linalg.norm(spread) / np.linalg.norm(runs[0].network_delta_stderr[1:]) < 2
