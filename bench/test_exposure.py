"""A netting set's time against QuantLib's Bermudan, and how it grows with trades and paths."""

import os
import time
from datetime import timedelta

import numpy as np
import pytest

from bench import peers
from bench.test_solvers import in_new_process
from lmmcore import market as mk
from tests.market.quotes import TODAY, made_up

SWAP = mk.Swap(side="payer", strike="ATM", length="20Y")
BERMUDAN = mk.BermudanSwaption(side="receiver", strike="ATM", start="1Y", length="9Y")
CREDIT = {"hazard_rate": 0.02, "recovery": 0.4}
MANY_PATHS = """
import resource
from bench.test_exposure import SWAP, timed
timed({{"swap": SWAP}}, paths={paths})
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def timed(trades, **keys):
    """CPU seconds, with the fit and the training."""
    market, began = made_up(), time.process_time()
    found = mk.exposure(trades, market, **CREDIT, **keys)
    return time.process_time() - began, found


def test_a_swap_with_a_bermudan(report):
    peers.build("bermudan")
    began = os.times().children_user
    # On a busy machine its own clock runs on while it waits.
    unit = min(peers.run("bermudan")["seconds"], os.times().children_user - began)
    for name, collateral, target in (("", None, 1.3), (", collateralised", {}, 2.6)):
        seconds, found = timed({"swap": SWAP, "option": BERMUDAN}, collateral=collateral)
        error = found.expected_positive_stderr.max() / found.expected_positive.max()
        measured = f"{seconds / unit:.2f} of QuantLib's Bermudan, error {error:.2%}"
        report(f"Exposure of a 20-year swap and a 10nc1{name}", measured, f"{target}, 0.5%")


@pytest.mark.parametrize("days", [1, 365])
def test_a_thousand_swaps(report, days):
    random, index = np.random.default_rng(0), made_up().index
    swaps = {
        str(number): mk.Swap(
            side=str(random.choice(["payer", "receiver"])),
            strike=random.uniform(0.03, 0.05),
            start=index.adjust(index.spot(TODAY) + timedelta(int(random.integers(days)))),
            length=f"{random.integers(1, 21)}Y",
        )
        for number in range(1000)
    }
    one, many = (timed(trades)[0] for trades in ({"swap": SWAP}, swaps))
    starts = "from spot" if days == 1 else "with starts over a year"
    report(f"Exposure of 1,000 swaps {starts}", f"{many / one:.1f} times one", "3")


def test_memory_does_not_grow_with_paths(report):
    few, many = (in_new_process(MANY_PATHS.format(paths=paths)) for paths in (2**15, 2**19))
    report("Exposure's memory, 16 times the paths", f"{many / few:.2f} times", "1")
