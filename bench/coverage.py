"""`python -m bench.coverage [SEEDS]`: how often each method's interval holds an exact price.

One case is a Hull-White payer, exercisable at years 1, 2 and 3 into the swap to year 4. The other
has a stochastic variance, and each of those exercises enters the last period alone. Going on is
then always right, so Heston's caplet is its price. Effort is low, so that 200 seeds are quick,
yet the gap is small enough for sampling noise to decide.
"""

import itertools
import sys
import warnings

import numpy as np

import lmmcore as lmm
from lmmcore.products.dated import BondPortfolioOption
from tests import heston
from tests.hull_white import bermudan_payer

RATE, REVERSION, SIGMA, STRIKE = 0.04, 0.03, 0.01, 0.04
METHODS = [
    lmm.BackwardBSDE(iterations=80, batch_size=256, paths=4096),
    lmm.LongstaffSchwartz(training_paths=8192, paths=8192, outer_paths=256, inner_paths=256),
]


def cases() -> dict[str, tuple[lmm.LiborMarketModel, lmm.Product, float]]:
    gaussian = lmm.LiborMarketModel.hull_white(
        np.arange(5.0), [np.expm1(RATE)] * 4, REVERSION, SIGMA
    )
    option = lmm.BermudanSwaption("payer", STRIKE, [1, 2, 3], 4)
    exact = bermudan_payer(RATE, REVERSION, SIGMA, STRIKE, np.arange(1.0, 5.0))
    caplet = BondPortfolioOption([1, 2, 3], [[0, 0, 0, 1, -1 - STRIKE]] * 3, np.arange(5.0))
    return {
        "Hull-White": (gaussian, option, exact),
        "stochastic variance": (heston.model(4), caplet, heston.caplet(STRIKE, 3)),
    }


def main(seeds: int) -> int:
    warnings.simplefilter("ignore", lmm.AccuracyWarning)
    shares = []
    for (name, (model, option, exact)), method in itertools.product(cases().items(), METHODS):
        options = {"method": method, "greeks": (), "progress": False}
        low, high = np.transpose(
            [lmm.price(model, option, seed=s, **options).interval for s in range(seeds)]
        )
        shares.append(np.mean((low <= exact) & (exact <= high)))
        print(
            f"{name}, {type(method).__name__}: holds {exact:.7f} for {shares[-1]:.1%} of {seeds} "
            f"seeds; mean width {np.mean(high - low) / exact:.2%}"
        )
    return int(min(shares) < 0.93)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
