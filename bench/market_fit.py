"""`python -m bench.market_fit JOB.toml`: the tables of docs/calibration.md, on one job's market."""

import sys
import time
import warnings
from pathlib import Path

from lmmcore import market as mk
from lmmcore.cli.job.reader import read_job


def bermudan(offset: int, years: int = 10) -> mk.BermudanSwaption:
    side, strike = "receiver" if offset < 0 else "payer", f"ATM{offset:+}bp"
    return mk.BermudanSwaption(
        side=side, strike=strike, start="1Y", length=f"{years - 1}Y", notional=1e4
    )


def main(market: mk.Market) -> None:
    smiles = ("none", "strike", "stochastic") if market.volatilities.smiles else ("none",)
    for smile in smiles:
        for years in (10, 30):
            fit = mk.resolve(bermudan(0, years), market, mk.Calibration(smile=smile)).fit
            print(f"{smile}, {years} years: {fit}")
        for offset in (-200, 0, 200):
            began = time.perf_counter()
            found = mk.price(bermudan(offset), market, mk.Calibration(smile=smile))
            width, seconds = (
                (found.interval[1] - found.interval[0]) / found.price,
                time.perf_counter() - began,
            )
            print(f"  {offset:+} bp: {found.price:.1f}, interval {width:.2%}, {seconds:.1f} s")
    for offset in (-200, 0):
        began = time.perf_counter()
        found = mk.price(bermudan(offset), market, risk=False, model_risk=True)
        changes = (f"{label} {x / found.price - 1:+.1%}" for label, x in found.model_risk.items())
        print(f"{offset:+} bp:", "; ".join(changes), f"({time.perf_counter() - began:.1f} s)")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(read_job(Path(sys.argv[1])).market)
