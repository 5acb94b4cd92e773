"""Intervals and times at default settings, against QuantLib's Bermudan."""

import json
import subprocess
import sys
import time

import pytest
import torch

import lmmcore as lmm
from bench import callables, peers
from bench.market_fit import bermudan
from lmmcore import market as mk
from tests.closed_forms import width
from tests.market.quotes import needs_shared, real
from tests.references import BERMUDANS

MEASURED = """
import json, resource, time, numpy as np, torch, lmmcore as lmm
from tests.references import BERMUDANS, paper_model
torch.set_num_threads(1)
{set_up}
began = time.perf_counter()
result = lmm.price(model, option, greeks=(), **options)
print(json.dumps(dict(
    seconds=time.perf_counter() - began,
    width=(result.interval[1] - result.interval[0]) / result.price,
    gigabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
)))
"""
THIRTY_YEARS = """
tenor = np.arange(121) / 4
model, options = paper_model(tenor, np.full(120, 0.03), factors=3), {}
option = lmm.BermudanSwaption("receiver", 0.03, tenor[4:-1], 30)
"""
MANY_PATHS = """
model, option = BERMUDANS["short-8"].model, BERMUDANS["short-8"].product
options = dict(method=lmm.BackwardBSDE(iterations=5, paths={paths}))
"""


def in_new_process(code):
    """Peak memory and import time can be measured only there."""
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def quantlib():
    return min((peers.run("bermudan") for _ in range(3)), key=lambda run: run["seconds"])


@pytest.mark.parametrize(
    ("name", "method", "tolerance", "rounds", "target"),
    [
        ("short-8", lmm.BackwardBSDE, None, 3, "0.18% in 0.15x"),
        ("short-8", lmm.BackwardBSDE, 6e-4, 1, "0.06% in 2x"),
        ("short-8", lmm.LongstaffSchwartz, None, 3, "0.3% in 1x"),
        ("long-19", lmm.BackwardBSDE, None, 1, "0.32% in 1.5x"),
    ],
)
def test_bermudan(benchmark, report, quantlib, name, method, tolerance, rounds, target):
    case = BERMUDANS[name]
    options = {"method": method(), "tolerance": tolerance, "greeks": (), "progress": False}
    result = benchmark.pedantic(lmm.price, (case.model, case.product), options, rounds=rounds)
    assert case.holds(result)
    taken = benchmark.stats.stats.min
    measured = f"{width(result):.3%} in {taken / quantlib['seconds']:.2f}x ({taken:.1f} s)"
    report(f"{method.__name__}, {name}{', tolerance' * bool(tolerance)}", measured, target)


@needs_shared
def test_dated_with_fit_and_risk(benchmark, report, quantlib):
    arguments = bermudan(0), real("sofr-2024-06-10")
    found = benchmark.pedantic(mk.price, arguments, {"progress": False}, rounds=2)
    noise = max(found.vega_stderr.values()) / max(map(abs, found.vega.values()))
    ratio = benchmark.stats.stats.min / quantlib["seconds"]
    measured = f"{width(found):.2%} in {ratio:.2f}x, vega noise {noise:.1%}"
    report("SOFR 10nc1, with fit and risk", measured, "0.1% in 0.5x, 3%")


@pytest.mark.parametrize(
    ("years", "coupon", "target"), [(20, callables.CMS_SPREAD, 2), (10, callables.RANGE, 4)]
)
def test_structured_note(benchmark, report, quantlib, years, coupon, target):
    arguments = callables.make_model(years), callables.note(coupon)
    result = benchmark.pedantic(lmm.price, arguments, {"greeks": (), "progress": False})
    ratio, (low, high) = benchmark.stats.stats.min / quantlib["seconds"], result.interval
    report(type(coupon).__name__, f"{1e4 * (high - low):.1f} bp in {ratio:.1f}x", f"{target} bp")


def test_two_threads(benchmark, report):
    case = BERMUDANS["long-19"]

    def seconds(threads):
        torch.set_num_threads(threads)
        began = time.perf_counter()
        lmm.price(case.model, case.product, greeks=(), progress=False)
        return time.perf_counter() - began

    report("two threads, long-19", f"{seconds(1) / benchmark.pedantic(seconds, (2,)):.2f}x", "1.7x")


def test_thirty_years_quarterly(benchmark, report, quantlib):
    run = benchmark.pedantic(in_new_process, (MEASURED.format(set_up=THIRTY_YEARS),))
    ratio = run["seconds"] / quantlib["seconds"]
    taken = f"{ratio:.1f}x ({run['seconds']:.0f} s)"
    measured = f"{run['width']:.2%} in {taken}, {run['gigabytes']:.2f} GB"
    report("BackwardBSDE, 120 rates, 116 dates", measured, "0.6% in 10x, 1 GB")
    gap = (quantlib["gap"] + 1.96 * quantlib["gap_stderr"]) / quantlib["lower"]
    report("QuantLib, short-8", f"{gap:.2%} in 1x ({quantlib['seconds']:.1f} s)", "")


def test_ten_times_the_paths(benchmark, report):
    few, many = (MEASURED.format(set_up=MANY_PATHS.format(paths=n)) for n in (300_000, 3_000_000))
    small = min((in_new_process(few) for _ in range(2)), key=lambda run: run["seconds"])
    large = benchmark.pedantic(in_new_process, (many,))
    time_ratio, memory_ratio = (large[name] / small[name] for name in ("seconds", "gigabytes"))
    report(
        "ten times the paths",
        f"{time_ratio:.1f}x the time, {memory_ratio:.2f}x the memory",
        "10x, 1x",
    )


def test_import(benchmark, report):
    code = "import time, torch; now = time.perf_counter; t = now(); "
    code += "from lmmcore import price; print(now()-t)"
    extra = []
    benchmark.pedantic(lambda: extra.append(in_new_process(code)), rounds=5)
    report("import lmmcore, after torch", f"{min(extra):.3f} s", "0.15 s")
