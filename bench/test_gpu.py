"""The same work on the CPU and on a GPU: pytest -m gpu bench/test_gpu.py"""

import numpy as np
import pytest
import torch

import lmmcore as lmm
from lmmcore.simulation.hardware import why_no_gpu

pytestmark = [pytest.mark.gpu, pytest.mark.parametrize("device", ["cpu", "cuda"])]
PATHS = 2**20


@pytest.fixture(autouse=True)
def real_gpu():
    if reason := why_no_gpu():
        pytest.exit(f"the GPU benchmarks need a GPU: {reason}", returncode=1)


def bermudan(rates, factors, *, gradient=False):
    tenor = 0.5 * np.arange(rates + 1)
    forwards = torch.full([rates], 0.03, dtype=torch.float64, requires_grad=gradient)
    volatility, correlation = lmm.ConstantVolatility(0.15), lmm.ExponentialCorrelation(0.1)
    model = lmm.LiborMarketModel(tenor, forwards, volatility, correlation, factors=factors)
    return model, lmm.BermudanSwaption("receiver", 0.03, tenor[2:-1], tenor[-1]), forwards


@pytest.mark.parametrize("adjoint", [False, True], ids=["paths", "adjoint"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
@pytest.mark.parametrize(("rates", "factors"), [(10, None), (32, 3), (40, 3), (80, 3)])
def test_paths(benchmark, device, rates, factors, dtype, adjoint):
    model, option, forwards = bermudan(rates, factors, gradient=adjoint)
    options = {"product": option, "keep": ["intrinsic"], "device": device, "dtype": dtype}

    def work():
        mean = lmm.simulate(model, PATHS, **options).intrinsic.mean()
        if adjoint:
            torch.autograd.grad(mean, forwards)
        return mean.item()  # which waits for the GPU

    benchmark.group = f"{PATHS:,} paths, {rates} rates, {dtype}{', adjoint' * adjoint}"
    assert benchmark.pedantic(work, rounds=3, warmup_rounds=1) > 0


def test_price(benchmark, device):
    model, option, _ = bermudan(10, None)
    benchmark.group = "price and deltas, 8 dates"
    result = benchmark.pedantic(
        lambda: lmm.price(model, option, device=device, progress=False), rounds=3, warmup_rounds=1
    )
    assert result.interval[0] < result.price < result.interval[1]
