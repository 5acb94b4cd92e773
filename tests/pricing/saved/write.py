"""Write the files of the current format version: `python -m tests.pricing.saved.write`.

Run it once, when the version is raised. The files of a released version are never written again:
they stand for the ones that users have.
"""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import lmmcore as lmm
from lmmcore.pricing.archive import VERSION
from tests.market.quotes import made_up

HEDGE_PATHS = 2**13


def cases():
    tenor = np.arange(6) / 2
    model = lmm.LiborMarketModel(
        tenor,
        [0.03, 0.032, 0.035, 0.036, 0.037],
        lmm.HumpedVolatility(slope=0.3, decay=1.5, level=0.15),
        lmm.ExponentialCorrelation(0.3),
        local_volatility=lmm.Displaced(0.01),
    )
    option = lmm.BermudanSwaption("payer", 0.033, [0.49, 0.99, 1.49], 2.5, notional=1e6)
    note = lmm.CallableNote(0.036, [0.5, 1], 1.5, notional=100)
    plain = {
        "backward": (option, lmm.BackwardBSDE(iterations=80)),
        "note": (note, lmm.BackwardBSDE(iterations=80)),
        "paper": (option, lmm.BackwardBSDE.paper(60, batch_size=256, paths=4096)),
        "regression": (option, lmm.LongstaffSchwartz(outer_paths=0)),
        "monte-carlo": (lmm.Cap(0.035, 0.5, 2.5), lmm.MonteCarlo(4096)),
    }
    smile = replace(model, variance=lmm.StochasticVariance(0.4, 1.5))
    smiles = {f"smile-{name}": (smile, *plain[name]) for name in ("backward", "regression")}
    return {name: (model, *case) for name, case in plain.items()} | dated_cases() | smiles


def dated_cases():
    mk, market, terms = lmm.market, made_up(), {"notional": 1e6, "length": "3Y"}
    coupon = {"type": "range_accrual", "coupon": "5%", "upper": "4.5%", "index_length": "1Y"}
    trades = {
        "dated-bermudan": mk.BermudanSwaption(side="payer", strike="4%", start="1Y", **terms),
        "dated-note": mk.CallableNote(coupon="4.2%", **terms),
        "dated-range": mk.CancellableSwap(
            side="payer", coupon=coupon | {"observations": 2}, **terms
        ),
        "dated-cap": mk.Cap(strike="4%", frequency="6M", **terms),
    }
    found = {}
    for name, trade in trades.items():
        resolved = mk.resolve(trade, market)
        method = lmm.MonteCarlo(4096) if name == "dated-cap" else lmm.BackwardBSDE(iterations=80)
        found[name] = resolved.model, resolved.product, method
    return found


def write(folder, cases):
    expected = {}
    for name, (model, product, method) in cases.items():
        with warnings.catch_warnings(action="ignore"):
            result = lmm.price(model, product, method=method, greeks=("delta", "vega"))
        result.save(folder / f"{name}.lmm")
        expected[name] = {
            "price": result.price,
            "interval": result.interval,
            "delta": result.delta.tolist(),
            "iterations": len(result.history.get("loss", ())),
            "hedge": hedge(name, result).tolist(),
        }
    return expected


def hedge(name, result):
    t = 0 if name.startswith("dated") else 0.5
    return result.hedge(
        t, result.model.forwards, paths=HEDGE_PATHS, variance=0.6 if result.model.variance else None
    )


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"version-{VERSION}")
    folder.mkdir()
    # Only what the earlier versions' files do not already stand for.
    new = {
        name: case for name, case in cases().items() if not any(folder.parent.glob(f"*/{name}.lmm"))
    }
    (folder / "expected.json").write_text(json.dumps(write(folder, new), indent=1) + "\n")
