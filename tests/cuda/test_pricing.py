"""Whole pricings on a GPU: they agree with the CPU, and training never leaves the device."""

import collections
import dataclasses

import numpy as np
import pytest
import torch

import lmmcore as lmm
from lmmcore.model import paths
from tests import variants

pytestmark = pytest.mark.filterwarnings("ignore::lmmcore.AccuracyWarning")
BERMUDAN = lmm.BermudanSwaption("payer", 0.033, [0.5, 1.1, 2.0], 3.0)
EUROPEAN = lmm.EuropeanSwaption("receiver", 0.033, 1.1, 3.0)
SMALL = {"iterations": 4, "batch_size": 64, "paths": 1024}
TRAINED = {
    "backward": (lmm.BackwardBSDE(**SMALL), BERMUDAN),
    "forward": (lmm.ForwardBSDE(**SMALL), EUROPEAN),
    "backward-paper": (lmm.BackwardBSDE.paper(**SMALL), BERMUDAN),
    "forward-paper": (lmm.ForwardBSDE.paper(**SMALL), EUROPEAN),
    "cash-flows": (lmm.ForwardBSDE(**SMALL), lmm.Floor(0.03, 0.5, 3.0)),
}
CASES = TRAINED | {
    "regression": (lmm.LongstaffSchwartz(paths=1024), BERMUDAN),
    "range-accrual": (
        lmm.BackwardBSDE(**SMALL),
        lmm.CallableNote(lmm.RangeAccrualCoupon(0.05, 0.02, 0.04), [1.1, 2.0], 3.0),
    ),
    "cap": (lmm.MonteCarlo(paths=1024), lmm.Cap(0.03, 0.5, 3.0)),
}


# One whole pricing is enough at the emulator's speed.
@pytest.mark.parametrize(
    ("gpu", "case", "dtype"),
    [
        *(("pretend", case, torch.float64) for case in CASES),
        ("pretend", "range-accrual", torch.float32),
        *(
            pytest.param("real_gpu", case, dtype, marks=pytest.mark.gpu)
            for case in CASES
            for dtype in (torch.float32, torch.float64)
        ),
        pytest.param("emulated", "backward", torch.float64, marks=pytest.mark.release),
    ],
    indirect=["gpu"],
)
def test_prices_and_greeks_match_the_cpu(gpu, case, dtype, request):
    method, product = CASES[case]
    greeks = ("delta", "vega", "gamma") if gpu != "emulated" and case == "backward" else ("delta",)
    options = {"method": method, "greeks": greeks, "dtype": dtype}
    expected = lmm.price(variants.model(), product, device="cpu", **options)
    found = lmm.price(variants.model(), product, device="cuda", **options)
    assert abs(found.price - expected.price) <= 4 * np.hypot(found.stderr, expected.stderr)
    for greek in greeks:
        errors = [getattr(result, f"{greek}_stderr") for result in (found, expected)]
        gap = np.abs(getattr(found, greek) - getattr(expected, greek))
        assert (gap <= 4 * np.hypot(*errors) + 1e-12).all(), greek
    if gpu == "real_gpu":
        again = lmm.price(variants.model(), product, device="cuda", **options)
        assert again.to_dict() == found.to_dict()
    else:
        assert not request.getfixturevalue(gpu).unordered
    assert not torch.get_deterministic_debug_mode()


@pytest.mark.parametrize("case", [*TRAINED, "range-accrual"])
def test_training_stays_on_the_device(pretend, case):
    """More iterations must add no read, transfer, upload of the plan or host tensor."""
    method, product = CASES[case]

    def events(iterations):
        pretend.events.clear()
        paths._uploaded.cache_clear()
        longer = dataclasses.replace(method, iterations=iterations, batch_size=1024)
        result = lmm.price(variants.model(), product, method=longer, greeks=(), device="cuda")
        assert len(result.history["loss"]) == iterations
        return +pretend.events, len(pretend.launched_on)

    _, (few, before), (many, after) = events(1), events(2), events(70)
    assert many == few
    assert many["upload"] <= 3  # pseudo-random, Sobol, and the exercise values alone
    assert after - before > before / 2  # so the added iterations did simulate


@pytest.mark.parametrize(
    ("action", "event"),
    [
        (lambda x: x.sum().item(), "read"),
        (lambda x: x[x > 0], "read"),
        (lambda x: 1 if x.any() else 0, "read"),
        (lambda x: x.cpu(), "transfer"),
        (lambda x: x[[0, 1]], "transfer"),
        (lambda x: x.new_tensor([1.0]), "transfer"),
        (lambda x: x * torch.ones(()), "host tensor"),
    ],
)
def test_the_pretence_sees_what_leaves_the_device(pretend, action, event):
    values = torch.ones(3, device="cuda") * 2
    assert +pretend.events == {}
    action(values)
    assert +pretend.events == collections.Counter([event])
    with pytest.raises(RuntimeError, match="one device"):
        values + torch.ones(3)
