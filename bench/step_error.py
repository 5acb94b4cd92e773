"""`python -m bench.step_error`: the bias of the default steps, for payers at the money."""

import numpy as np

import lmmcore as lmm

CASES = [
    ("Lognormal 20%, 5y into 5y", 10, 0.2, {}),
    ("Lognormal 20%, 15y into 15y", 30, 0.2, {}),
    ("Lognormal 50%, 5y into 5y", 10, 0.5, {}),
    ("CEV 0.5 at 25%, 5y into 5y", 10, 0.05, {"local_volatility": lmm.CEV(0.5)}),
    (
        "Lognormal 20%, κ 0.4, η 1.4, 5y into 5y",
        10,
        0.2,
        {"variance": lmm.StochasticVariance(0.4, 1.4)},
    ),
]


def step_errors(years: int, volatility: float, options: dict[str, object]) -> list[str]:
    tenor = np.arange(2 * years + 1) / 2
    loadings = lmm.FactorLoadings(np.full((2 * years, 2 * years, 1), volatility))
    model = lmm.LiborMarketModel(tenor, np.full(2 * years, 0.04), loadings, **options)
    option = lmm.EuropeanSwaption("payer", 0.04, years / 2, years)
    cells = [str(len(model.pseudo_roots(times=[years / 2])) // years)]
    for scheme in ("predictor-corrector", "euler"):
        simulation = lmm.Simulation(scheme=scheme, sequence="sobol")
        found = lmm.price(
            model,
            option,
            method=lmm.MonteCarlo(2**16),
            simulation=simulation,
            greeks=(),
            step_error=True,
        )
        error, noise = np.divide(found.step_error, found.price)
        cells.append(f"{error:+.3%} ± {noise:.3%}")
    return cells


if __name__ == "__main__":
    print("| Case | Steps a period | Predictor-corrector | Euler |\n|---|---|---|---|")
    for name, *case in CASES:
        print("| " + " | ".join([name, *step_errors(*case)]) + " |")
