// One step for every phi: L += (phi / phi') * expm1(phi' * x - phi'^2 * v / 2), where x is the
// Gaussian shock plus the integrated drift over phi, and v is the shock's variance.
#pragma once

#include "kernel/functions.hpp"
#include "kernel/tables.hpp"

namespace lmmcore::kernel {

// A rate stops here, where it has long since discounted everything after it to nothing.
inline constexpr double kHighestRate = 1e4;

// Derivatives of a step's end to its start, to x, to v, and to the shift.
template <class Real>
struct Tangent {
  Real start, shock, variance, shift;
};

// phi = L + shift. The slope is already in the roots.
template <class T, class Real>
struct Displaced {
  T shift, side;  // the side of -shift that the rate is on

  LMMCORE_INLINE Displaced(const Tables<T>& tables, int rate)
      : shift(tables.shifts[rate]), side(tables.slopes[rate] < 0 ? -1 : 1) {}

  LMMCORE_INLINE Real phi(Real rate) const { return rate + shift; }
  LMMCORE_INLINE Real phi_slope(Real) const { return T(1); }
  LMMCORE_INLINE Real move(Real rate, Real x, Real half_variance) const {
    return phi(rate) * expm1<T>(x - half_variance);
  }
  LMMCORE_INLINE Real bound(Real end) const { return minimum(end, Real(T(kHighestRate))); }
  LMMCORE_INLINE Real unless_absorbed(Real, Real gradient) const { return gradient; }

  LMMCORE_INLINE Tangent<Real> tangent(Real start, Real end, Real) const {
    const Real grown = phi(end);
    const Real inverse = side * reciprocal(maximum(side * phi(start), Real(T(1e-30))));
    return {grown * inverse, grown, grown * T(-0.5), (end - start) * inverse};
  }
};

// phi = L * max(L, epsilon)^(power - 1), absorbed at zero. CEV has a tiny epsilon.
template <class T, class Real>
struct Curved {
  T power, epsilon;

  LMMCORE_INLINE Curved(const Tables<T>& tables, int)
      : power(tables.power), epsilon(tables.epsilon) {}

  LMMCORE_INLINE Real phi_over_rate(Real rate) const {
    return exp<T>((power - T(1)) * log<T>(maximum(rate, Real(epsilon))));
  }
  // L * phi' / phi, and its inverse.
  LMMCORE_INLINE Real elasticity(Real rate) const {
    return if_less(Real(epsilon), rate, Real(power), Real(T(1)));
  }
  LMMCORE_INLINE Real stiffness(Real rate) const {
    return if_less(Real(epsilon), rate, Real(T(1) / power), Real(T(1)));
  }

  LMMCORE_INLINE Real phi(Real rate) const { return rate * phi_over_rate(rate); }
  LMMCORE_INLINE Real phi_slope(Real rate) const { return elasticity(rate) * phi_over_rate(rate); }
  LMMCORE_INLINE Real move(Real rate, Real x, Real half_variance) const {
    const Real slope = phi_slope(rate);
    return rate * stiffness(rate) * expm1<T>(slope * (x - slope * half_variance));
  }
  LMMCORE_INLINE Real bound(Real end) const {
    return maximum(minimum(end, Real(T(kHighestRate))), Real(T(0)));
  }
  LMMCORE_INLINE Real unless_absorbed(Real end, Real gradient) const {
    return if_less(Real(T(0)), end, gradient, Real(T(0)));
  }

  LMMCORE_INLINE Tangent<Real> tangent(Real start, Real end, Real half_variance) const {
    const Real tiny = T(1e-30), slope = phi_slope(start), stiff = stiffness(start);
    const Real relative = (end - start) * reciprocal(maximum(start, tiny));
    const Real growth = maximum(relative * elasticity(start) + T(1), tiny);
    const Real bend = (T(1) - stiff) * (log<T>(growth) - slope * slope * half_variance);
    const Real shock = start * stiff * slope * growth;
    return {relative + T(1) + growth * bend, shock, shock * slope * T(-0.5), T(0)};
  }
};

}  // namespace lmmcore::kernel
