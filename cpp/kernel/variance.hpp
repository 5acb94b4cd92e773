// The variance factor, by the quadratic-exponential step of Andersen (2008).
//
// A step's pace is the mean of V at its two ends. It multiplies that step's covariance.
#pragma once

#include "kernel/functions.hpp"
#include "kernel/philox.hpp"
#include "kernel/tables.hpp"
#include "lmmcore/run.hpp"

namespace lmmcore::kernel {

// V can stay at zero for a whole step. This keeps the shocks normal, with a deviation to divide by.
inline constexpr double kLeastPace = 1e-10;

// Its mean and variance are the exact ones, given the level at the step's start.
template <class T, class Real>
LMMCORE_INLINE Real next_variance(const VarianceInfo<T>& step, Real level, Real z) {
  const Real mean = step.decay * level + step.pull, switch_at = T(1.5);
  const Real inverse = reciprocal(maximum(mean, Real(T(1e-12))));
  const Real psi = (step.per_level * level + step.least) * inverse * inverse;

  const Real half = minimum(psi, switch_at) * T(0.5), centre = square_root(T(1) - half);
  const Real root = square_root(centre) + square_root(half * reciprocal(centre + T(1))) * z;
  if (!any_less(switch_at, psi)) return mean * root * root;

  // Zero, or exponential. The chance of zero is at least 0.2, which takes in every z below -0.85.
  const Real above = minimum(maximum(z, Real(T(-0.85))), Real(T(9)));
  const Real t = T(3) * reciprocal(above + T(3)), scale = (psi + T(1)) * T(0.5);
  const Real excess = above * above * T(0.5) - log_tail_rest<T>(t - T(0.85)) - log<T>(t * scale);
  return mean * if_less(switch_at, psi, scale * maximum(excess, Real(T(0))), root * root);
}

template <class B, class T>
LMMCORE_INLINE typename B::Real start_variance(const B& lanes, const Run<T>& run) {
  if (!run.variances.data) return T(1);
  return lanes.load_curve(run.variances, run.paths_per_curve, 0);
}

// Moves `level` on by a step and scales the rates' normals z to suit. Returns the step's pace.
template <class B, class T, class Real>
LMMCORE_STAGE Real advance_variance(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                                    int step, Real& level, Real* z) {
  using Bits = typename B::Bits;
  Real normal;
  if (run.normals.data) {
    normal = lanes.load(run.normals, step - run.first_time, tables.factors);
  } else {
    // A counter of its own leaves the rates' normals as they are without a variance.
    Bits words[kChunk] = {Bits(0u), Bits(0u), Bits(static_cast<std::uint32_t>(step)),
                          Bits(0x40000000u)};
    lanes.path_numbers(run.first_path, words[0], words[1]);
    philox(words, run.seed);
    normal = inverse_normal<T, Real>(words[0]);
  }
  const Real next = next_variance(tables.variance[step], level, normal);
  const Real pace = maximum((level + next) * T(0.5), Real(T(kLeastPace)));
  const Real deviation = square_root(pace);
  for (int f = 0; f < tables.times[step].factors; ++f) z[f] = z[f] * deviation;
  level = next;
  return pace;
}

}  // namespace lmmcore::kernel
