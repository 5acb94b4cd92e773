"""Paths per second, against QuantLib's evolver."""

import dataclasses
import functools
import time

import numpy as np
import pytest
import torch

import lmmcore as lmm
from bench import peers
from tests.references import paper_model

ROUNDS = 7
SIZES = {(10, 9): 2**19, (30, 29): 2**16, (40, 3): 2**16, (80, 3): 2**14}
each_size = pytest.mark.parametrize(("rates", "factors"), SIZES)


def work(rates, factors, **options):
    """A function that simulates the swap values of a Bermudan on every date."""
    tenor = np.arange(rates + 1) / 2
    model = paper_model(tenor, np.full(rates, 0.03), factors=factors)
    option = lmm.BermudanSwaption("payer", 0.03, tenor[1:-1], tenor[-1])
    paths = SIZES[rates, factors]
    return functools.partial(
        lmm.simulate, model, paths, product=option, keep="intrinsic", **options
    )


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def against(benchmark, ours, theirs):
    """The best times of both. They take turns, so that a busy spell slows both alike."""
    others = []
    benchmark.pedantic(ours, setup=lambda: others.append(theirs()), rounds=ROUNDS)
    return benchmark.stats.stats.min, min(others)


def operations(rates, factors):
    """Vector operations for one float32 path, as docs/performance.md counts them."""
    total = 0
    for live in range(1, rates):
        used = min(factors, live) if factors == rates - 1 else factors
        chunks = range(0, used, 4)
        rows = [live - first if factors == rates - 1 else live for first in chunks]
        loadings = sum(
            count * min(used - first, 4) for count, first in zip(rows, chunks, strict=True)
        )
        total += 56 * live + 4 * loadings + 120 * len(chunks) + 38 * used
    return total


@each_size
@pytest.mark.parametrize(
    ("dtype", "target"), [(torch.float32, 25), (torch.float64, 10)], ids=["f32", "f64"]
)
def test_paths(benchmark, report, rates, factors, dtype, target):
    paths, fewer = SIZES[rates, factors], SIZES[rates, factors] // 16
    ours, theirs = against(
        benchmark,
        work(rates, factors, dtype=dtype),
        lambda: peers.run("paths", rates, factors, fewer)["seconds"],
    )
    ratio = (paths / ours) / (fewer / theirs)
    report(
        f"paths, {rates}/{factors}, {dtype}",
        f"{ratio:.1f}x QuantLib ({paths / ours:,.0f}/s)",
        f"{target}x",
    )


@each_size
def test_share_of_peak(benchmark, report, rates, factors):
    """A large matrix product runs near one fused multiply-add in every lane of every cycle."""
    size = 1536
    matrix = torch.rand(size, size)
    ours, product = against(
        benchmark, work(rates, factors), lambda: seconds(lambda: matrix @ matrix)
    )
    share = (operations(rates, factors) * SIZES[rates, factors] / ours) / (size**3 / product)
    report(f"operations a second, {rates}/{factors}", f"{share:.0%} of a matrix product's", "")


@pytest.mark.parametrize(("rates", "factors"), [(10, 9), (40, 3)])
def test_two_threads(benchmark, report, rates, factors):
    run = work(rates, factors)

    def on(threads):
        torch.set_num_threads(threads)
        run()

    two, one = against(benchmark, lambda: on(2), lambda: seconds(lambda: on(1)))
    report(f"two threads, {rates}/{factors}", f"{one / two:.2f}x one", "1.8x")


@pytest.mark.parametrize(("rates", "factors"), [(10, 9), (80, 3)])
def test_all_deltas_and_vegas(benchmark, report, rates, factors):
    """The paths, and their adjoint to every forward and to every entry of the pseudo-roots."""
    alone = work(rates, factors)
    model, paths = alone.args
    given = np.pad(model.pseudo_roots(), [(0, 1), (0, 0), (0, 0)]) * np.sqrt(2)
    forwards = torch.tensor(model.forwards, requires_grad=True)
    if factors == rates - 1:
        values = torch.tensor(np.linalg.norm(given, axis=2), requires_grad=True)
        model = lmm.LiborMarketModel(
            model.tenor, forwards, lmm.PiecewiseVolatility(values), model.correlation
        )
    else:
        values = torch.tensor(given, requires_grad=True)
        model = lmm.LiborMarketModel(model.tenor, forwards, lmm.FactorLoadings(values))

    def with_greeks():
        intrinsic = lmm.simulate(model, paths, **alone.keywords).intrinsic
        intrinsic.backward(torch.ones(intrinsic.shape[1], 1).expand(-1, paths).contiguous().T)

    both, plain = against(benchmark, with_greeks, lambda: seconds(alone))
    report(
        f"paths with all deltas and vegas, {rates}/{factors}",
        f"{both / plain:.2f}x the paths",
        "4x",
    )


def test_a_step_with_stochastic_variance(benchmark, report):
    steady = work(40, 3, simulation=lmm.Simulation(2))
    model, paths = steady.args
    model = dataclasses.replace(model, variance=lmm.StochasticVariance(0.4, 1.5))
    smiling = functools.partial(lmm.simulate, model, paths, **steady.keywords)
    ours, plain = against(benchmark, smiling, lambda: seconds(steady))
    report("a step with stochastic variance, 40/3", f"{ours / plain:.2f}x one without", "1.3x")
