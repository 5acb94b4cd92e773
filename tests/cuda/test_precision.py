"""Reduced precision is off while lmmcore prices, however the caller turned it on."""

from dataclasses import dataclass

import pytest
import torch
from torch import backends

import lmmcore as lmm
from lmmcore.pricing import scope
from tests import variants

pytestmark = pytest.mark.filterwarnings("ignore::lmmcore.AccuracyWarning")
SWITCHES = {
    "high": lambda: torch.set_float32_matmul_precision("high"),
    "medium": lambda: torch.set_float32_matmul_precision("medium"),
    "allow_tf32": lambda: setattr(backends.cuda.matmul, "allow_tf32", True),
    "cuda": lambda: setattr(backends.cuda.matmul, "fp32_precision", "tf32"),
    "everywhere": lambda: setattr(backends, "fp32_precision", "tf32"),
}


def precisions():
    return backends.cuda.matmul.fp32_precision, backends.mkldnn.matmul.fp32_precision


@pytest.fixture(autouse=True)
def defaults_again():
    yield
    torch.set_float32_matmul_precision("highest")
    for each in (backends, backends.cuda.matmul, backends.mkldnn.matmul):
        each.fp32_precision = "none"


@pytest.mark.parametrize("switch", SWITCHES)
def test_it_is_off_inside_and_back_afterwards(switch):
    seen = set()

    @dataclass(frozen=True, eq=False)
    class Looking(lmm.Cap):
        def cash_flows(self, paths):
            seen.add((*precisions(), backends.cuda.matmul.allow_tf32))
            return super().cash_flows(paths)

    SWITCHES[switch]()
    before = precisions()
    lmm.price(variants.model(), Looking(0.03, 0.5, 3), method=lmm.MonteCarlo(1024))
    assert seen == {("ieee", "ieee", False)} and precisions() == before and "tf32" in before
    if switch in ("high", "medium"):
        assert torch.get_float32_matmul_precision() == switch


def test_it_stays_off_until_the_last_pricing_ends():
    SWITCHES["everywhere"]()
    first, second = (scope._full_precision.held() for _ in range(2))
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    during = precisions()
    second.__exit__(None, None, None)
    backends.fp32_precision = "none"
    assert during == ("ieee", "ieee") and precisions() == ("none", "none")
