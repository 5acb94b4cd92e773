"""Edges of the stopping problem, for both methods that solve it."""

import numpy as np
import pytest
import torch

import lmmcore as lmm
from lmmcore.methods.bsde.networks import Networks, _Curvature
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream
from tests import variants
from tests.closed_forms import (
    assert_brackets,
    assert_mean,
    assert_overlap,
    black,
    paper_variance,
    width,
)
from tests.references import BERMUDANS, TENOR, paper_model

QUICK = lmm.BackwardBSDE(iterations=100, paths=2**14)
REGRESSION = lmm.LongstaffSchwartz(
    training_paths=2**14, paths=2**15, outer_paths=256, inner_paths=256
)
both_methods = pytest.mark.parametrize("method", [QUICK, REGRESSION], ids=["bsde", "regression"])
MODEL = paper_model()


def price(product, method=QUICK, model=MODEL, greeks=(), **options):
    return lmm.price(model, product, method=method, greeks=greeks, **options)


def receiver(strike=0.021442, times=TENOR[2:5], **options):
    return lmm.BermudanSwaption("receiver", strike, times, TENOR[-1], **options)


def swap(strike, start, model=MODEL):
    return (strike - model.swap_rate(start, TENOR[-1])) * model.annuity(start, TENOR[-1])


@both_methods
def test_where_no_path_pays_the_interval_still_holds_the_tiny_price(method):
    result = price(
        lmm.BermudanSwaption("payer", 0.2, TENOR[2:5], TENOR[-1]), method, greeks="delta"
    )
    assert result.price == 0 and 0 < result.interval[1] < 1e-5
    assert not result.delta.any() and not result.exercise_probabilities.any()


@both_methods
def test_where_every_path_exercises_at_once_it_is_the_swap(method):
    result = price(receiver(0.15), method)
    assert_brackets(result, swap(0.15, TENOR[2]))
    assert width(result) < 1e-3 and result.exercise_probabilities[0] == 1


@both_methods
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_zero_volatility_gives_the_best_swap_of_todays_curve(method, dtype):
    model = lmm.LiborMarketModel(TENOR, MODEL.forwards, lmm.ConstantVolatility(0), np.eye(10))
    option = lmm.BermudanSwaption("payer", 0.021, TENOR[1:10], TENOR[-1])
    values = [-swap(0.021, start) for start in TENOR[1:10]]
    result = price(option, method, model, ("delta", "vega", "gamma"), dtype=dtype)
    assert result.interval == pytest.approx((max(values),) * 2, rel=8 * torch.finfo(dtype).eps * 8)
    assert result.stderr == 0 and result.exercise_probabilities[np.argmax(values)] == 1
    assert np.argmax(values) == 5 and np.isfinite(result.vega).all()


@both_methods
def test_exercise_today_is_the_larger_of_the_swap_and_the_rest(method):
    now = price(receiver(0.05, TENOR[:3]), method, greeks="delta")
    assert (
        now.price == pytest.approx(swap(0.05, 0), rel=1e-6) and now.exercise_probabilities[0] == 1
    )
    if now.network_delta is not None:
        np.testing.assert_allclose(now.network_delta, now.delta, rtol=1e-5)
    later = price(lmm.BermudanSwaption("payer", 0.019, TENOR[:3], TENOR[-1]), method)
    assert later.price > -swap(0.019, 0) > 0 and later.exercise_probabilities[0] == 0
    assert_overlap(
        later, price(lmm.BermudanSwaption("payer", 0.019, TENOR[1:3], TENOR[-1]), method)
    )
    only = price(lmm.EuropeanSwaption("receiver", 0.05, 0, TENOR[-1]), method)
    assert only.interval == pytest.approx((swap(0.05, 0),) * 2, rel=1e-6)


@both_methods
def test_one_period_left_is_the_caplet(method):
    result = price(lmm.BermudanSwaption("payer", 0.02, [TENOR[3]], TENOR[4]), method)
    call = black(MODEL.forwards[3], 0.02, np.sqrt(paper_variance(TENOR[3], TENOR[3])))
    assert_brackets(result, call * MODEL.annuity(TENOR[3], TENOR[4]))
    assert result.lower == result.upper


def test_more_exercise_dates_are_worth_more():
    results = [price(BERMUDANS[f"short-{n}"].product) for n in (1, 2, 4)]
    assert all(BERMUDANS[f"short-{n}"].holds(r) for n, r in zip((1, 2, 4), results, strict=True))
    assert (
        results[0].interval[1]
        < results[1].interval[0]
        < results[1].interval[1]
        < results[2].interval[0]
    )


@both_methods
def test_notice_a_few_days_early_is_worth_a_little_less(method):
    result = price(receiver(times=TENOR[2:5] - 5 / 365), method)
    on_the_day = BERMUDANS["short-3"].lower
    assert 0.985 * on_the_day < result.interval[0] and result.price < on_the_day
    assert width(result) < 0.01


@pytest.mark.parametrize("iterations", [0, 10])
def test_little_training_gives_a_wide_true_interval_and_a_warning(iterations):
    case = BERMUDANS["short-8"]
    with pytest.warns(lmm.AccuracyWarning, match=f"Raise iterations, now {iterations}"):
        result = price(case.product, lmm.BackwardBSDE(iterations=iterations))
    assert result.interval[0] < case.lower < result.interval[1]


def test_the_notional_only_scales_and_a_sold_trade_swaps_its_bounds():
    bought, sold = (price(receiver(notional=n), greeks="delta") for n in (1, -1e9))
    assert sold.price == -1e9 * bought.price == sold.upper.value
    assert sold.interval == pytest.approx(tuple(-1e9 * x for x in bought.interval[::-1]))
    np.testing.assert_allclose(sold.delta, -1e9 * bought.delta)
    np.testing.assert_allclose(sold.delta_stderr, 1e9 * bought.delta_stderr)


@both_methods
@pytest.mark.parametrize("level", [0.0005, 0.4])
def test_accuracy_does_not_depend_on_the_level_of_rates(level, method):
    model = paper_model(forwards=np.full(10, level))
    single, double = (
        price(receiver(level), method, model, dtype=d) for d in (torch.float32, torch.float64)
    )
    assert max(width(single), width(double)) < 0.01
    assert_overlap(single, double)


@pytest.mark.parametrize("local", variants.LOCALS)
def test_every_local_volatility_gives_one_price_in_both_measures_and_methods(local):
    model, option = (
        variants.model(local),
        lmm.BermudanSwaption("payer", 0.035, [0.5, 1.4, 2.0], 3.5),
    )
    spot = price(option, model=model)
    for method in (QUICK, REGRESSION):
        terminal = price(option, method, model, simulation=lmm.Simulation(measure="terminal"))
        assert_overlap(spot, terminal)
        np.testing.assert_allclose(
            terminal.exercise_probabilities, spot.exercise_probabilities, atol=0.025
        )
    assert width(spot) < 0.01


@pytest.mark.parametrize("method", [lmm.MonteCarlo(2**18), lmm.ForwardBSDE(iterations=100)])
def test_a_european_is_the_same_in_the_terminal_measure(method):
    model, option = variants.model(), lmm.EuropeanSwaption("payer", 0.035, 2.0, 3.5)
    spot, terminal = (
        price(option, method, model, "delta", simulation=lmm.Simulation(measure=m))
        for m in ("spot", "terminal")
    )
    assert_overlap(spot, terminal)
    assert (
        abs(spot.delta - terminal.delta) <= 4 * np.hypot(spot.delta_stderr, terminal.delta_stderr)
    ).all()
    assert terminal.exercise_probabilities == pytest.approx(spot.exercise_probabilities, abs=0.006)
    if terminal.network_delta is not None:
        np.testing.assert_allclose(terminal.network_delta, spot.delta, atol=0.002)


def exploding(volatility):
    loadings = lmm.FactorLoadings(np.full((30, 30, 1), volatility))
    return lmm.LiborMarketModel(np.arange(31.0), [0.05] * 30, loadings)


@pytest.mark.filterwarnings("ignore::lmmcore.AccuracyWarning")
@pytest.mark.parametrize("volatility", [0.4, 1.0, 2.7])
def test_exploding_rates_keep_put_call_parity(volatility):
    model, method = exploding(volatility), lmm.MonteCarlo(2**15)
    payer, receiver = (
        price(lmm.EuropeanSwaption(side, 0.04, 20, 30), method, model)
        for side in ("payer", "receiver")
    )
    assert lmm.simulate(model, 256, keep="forwards").forwards.max() > 100
    assert abs(payer.price - receiver.price - 0.01 * model.annuity(20, 30)) < 4 * (
        payer.stderr + receiver.stderr
    )


@pytest.mark.filterwarnings("ignore::lmmcore.AccuracyWarning")
@both_methods
def test_exploding_rates_do_not_break_the_learning(method):
    model, option = exploding(0.6), lmm.BermudanSwaption("payer", 0.05, [5, 10, 15], 30)
    result = price(option, method, model, "delta")
    first = price(lmm.EuropeanSwaption("payer", 0.05, 5, 30), lmm.MonteCarlo(2**15), model)
    assert first.interval[1] < result.price < model.discount(5) and width(result) < 0.1


def test_the_terminal_measure_refuses_exploding_rates():
    with pytest.raises(lmm.InputError, match=r"explode.*measure='spot'"):
        price(
            lmm.Cap(0.05, 1, 30),
            lmm.MonteCarlo(),
            exploding(0.4),
            simulation=lmm.Simulation(measure="terminal"),
        )


@pytest.mark.parametrize("options", [{}, {"factors": 2}, {"fixing": "arrears"}], ids=str)
def test_the_martingale_has_mean_zero_whatever_its_weights(options):
    model = variants.model("cev", **options)
    problem = Problem(
        model, variants.OPTION, lmm.Simulation(), 0, torch.device("cpu"), torch.float32
    )
    networks, random = Networks.untrained(problem), torch.Generator().manual_seed(0)
    for parameter in networks.parameters:
        parameter.normal_(0, 0.3, generator=random)
    sample = problem.sample(problem.streams.run(Stream.PRICE, 2**16), noise=True)
    moves = networks.outputs(networks.batch(sample), problem.today).moves
    assert_mean(moves.T, 0, rounding=0)
    assert_mean((moves * sample.forwards[:-1, -1]).T, 0, rounding=0)


def test_the_curvature_terms_written_derivative():
    random = torch.Generator().manual_seed(0)
    inputs = [
        torch.randn(2, 3, 5, generator=random, dtype=float, requires_grad=True) for _ in range(3)
    ]
    assert torch.autograd.gradcheck(_Curvature.apply, inputs)


def test_regression_copes_with_fewer_paths_than_basis_functions():
    case = BERMUDANS["short-3"]
    with pytest.warns(lmm.AccuracyWarning, match="training_paths"):
        result = price(
            case.product, lmm.LongstaffSchwartz(training_paths=16, paths=4096, outer_paths=64)
        )
    assert case.holds(result)


def test_regression_without_outer_paths_has_no_upper_bound():
    result = price(
        receiver(), lmm.LongstaffSchwartz(training_paths=4096, paths=4096, outer_paths=0)
    )
    assert result.upper is None and result.interval is None and "lower bound" in str(result)
