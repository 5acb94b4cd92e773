"""Print coefficients.hpp: Chebyshev interpolants for the lane functions. Needs mpmath.

python cpp/kernel/fit_coefficients.py | clang-format > cpp/kernel/coefficients.hpp
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 50
Function = Callable[[mp.mpf], mp.mpf]


def normal_over_x(w: mp.mpf) -> mp.mpf:
    """√2·erfinv(x)/x, in terms of w = −log(1 − x²), where it is smooth (Giles, 2011)."""
    x = mp.sqrt(1 - mp.exp(-w))
    return mp.sqrt(2) * mp.erfinv(x) / x


def expm1_rest(r: mp.mpf) -> mp.mpf:
    return mp.hyp1f1(1, 3, r) / 2


def log1p_over_x(x: mp.mpf) -> mp.mpf:
    return mp.hyp2f1(1, 1, 2, -x)


def log_tail_rest(x: mp.mpf) -> mp.mpf:
    """What is left of log N(−z) beside log t − z²/2, with t = 3/(3 + z) = x + 0.85."""
    t = x + mp.mpf("0.85")
    z = 3 / t - 3
    return mp.log(mp.ncdf(-z) / t) + z * z / 2


# Name, meaning, function, range, and the number of terms for float and for double.
FITS: list[tuple[str, str, Function, tuple[float, float], tuple[int, int]]] = [
    ("expm1_rest", "(expm1(x) - x) / x^2", expm1_rest, (-0.3467, 0.3467), (5, 11)),
    ("log1p_ratio", "log1p(x) / x", log1p_over_x, (-0.2929, 0.4143), (9, 20)),
    ("normal_centre", "normal / x at w - 4", lambda t: normal_over_x(t + 4), (-4, 4), (11, 25)),
    (
        "normal_tail",
        "normal / x at sqrt(w) - 3.75",
        lambda t: normal_over_x((t + 3.75) ** 2),
        (-0.93, 0.93),
        (7, 18),
    ),
    (
        "log_tail_rest",
        "log(N(-z) / t) + z^2 / 2 at t - 0.85, with t = 3 / (3 + z)",
        log_tail_rest,
        (-0.6, 0.55),
        (11, 28),
    ),
]


def main() -> None:
    print("// Written by fit_coefficients.py. Each polynomial is in Horner order.")
    print('#pragma once\n\n#include "kernel/horner.hpp"\n\nnamespace lmmcore::kernel {')
    for name, meaning, function, (low, high), sizes in FITS:
        print(f"\n// {meaning}, on [{low}, {high}].\ntemplate <class T, class Real>")
        print(f"LMMCORE_INLINE Real {name}(Real x) {{")
        for opening, size, digits in zip(
            ("if constexpr (sizeof(T) == 4) {", "} else {"), sizes, (9, 17), strict=True
        ):
            terms = mp.chebyfit(function, [low, high], size)
            listed = ", ".join(mp.nstr(term, digits, min_fixed=-4) for term in terms)
            print(f"{opening}\nreturn horner<T>(x, {listed});")
        print("}\n}")
    print("\n}  // namespace lmmcore::kernel")


if __name__ == "__main__":
    main()
