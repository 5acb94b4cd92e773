"""Measure the fit and Rebonato's error on one job's market, for the table in docs/calibration.md.

Run: python bench/market_fit.py JOB.toml
"""

import sys
from pathlib import Path

import lmmcore as lmm
from lmmcore import market as mk
from lmmcore.cli.job.reader import read_job

PATHS = 2**17


def main(job: Path) -> None:
    market = read_job(job).market
    print("| Market | Trade | Form | Swaptions | RMS | Largest | Coterminal | Simulated |")
    for years in (10, 30):
        trade = mk.BermudanSwaption(side="payer", strike="ATM", start="1Y", length=f"{years - 1}Y")
        for form in ("piecewise", "humped"):
            fitted = mk.resolve(trade, market, mk.Calibration(form=form))._calibrated
            fit, _ = simulated_fit(fitted, PATHS, lmm.Simulation(sequence="sobol"), seed=0)
            simulated = max(abs(s.simulated_bp - s.model_bp) for s in fit.swaptions)
            errors = fit.rms_bp, fit.max_bp, fit.coterminal_max_bp, simulated
            names = market.index.name, f"{years} years", form, str(len(fit.swaptions))
            print("|", " | ".join([*names, *(f"{error:.2f}" for error in errors)]), "|")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
