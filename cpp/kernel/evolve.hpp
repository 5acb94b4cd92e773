// Evolve one lane of paths.
#pragma once

#include "kernel/factors.hpp"
#include "kernel/local_volatility.hpp"
#include "kernel/portfolios.hpp"
#include "kernel/variance.hpp"

namespace lmmcore::kernel {

template <class B>
struct Curve {
  using Real = typename B::Real;
  Real forwards[B::kCapacity];
  Real discounts[B::kCapacity];  // 1 / (1 + tau * L)
  Real g[B::kCapacity];          // tau * phi(L) / (1 + tau * L): each rate's part in the drift
};

template <class T, class Real>
LMMCORE_INLINE Real period_discount(T accrual, Real rate) {
  return reciprocal(accrual * rate + T(1));
}

template <class Phi, class B, class T, class Real>
LMMCORE_INLINE void set_rate(const Tables<T>& tables, Curve<B>& curve, int i, Real rate) {
  const T accrual = tables.accruals[i];
  const Real discount = period_discount(accrual, rate);
  curve.forwards[i] = rate;
  curve.discounts[i] = discount;
  curve.g[i] = accrual * Phi(tables, i).phi(rate) * discount;
}

template <class Phi, class B, class T>
LMMCORE_STAGE void start_curve(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                               Curve<B>& curve) {
  using Real = typename B::Real;
  B::each(0, tables.rates, [&](int i) LMMCORE_LAMBDA {
    const Real rate = run.curves.data ? lanes.load_curve(run.curves, run.paths_per_curve, i)
                                      : Real(tables.forwards[i]);
    set_rate<Phi>(tables, curve, i, rate);
  });
}

// The pace of a model with no variance factor.
struct Steady {
  template <class X>
  friend LMMCORE_INLINE X operator*(X x, Steady) {
    return x;
  }
};

// For a caller with no use for the predictor's rates.
struct Unseen {
  template <class Real>
  LMMCORE_INLINE void operator()(int, Real) const {}
};

// One step. `x` is scratch, and `on_predicted(i, rate)` sees the predictor's rates.
template <class Phi, class B, class T, class Real, class Pace, class F>
LMMCORE_STAGE void advance_at(const Tables<T>& tables, int step, const Real* z, Pace pace,
                              Curve<B>& curve, Real* x, F on_predicted) {
  const int first = tables.times[step].first_live;
  const T* half_variances = tables.half_variances + std::int64_t{step} * tables.rates;
  const auto end_of = [&](int i) LMMCORE_LAMBDA {
    const Phi phi(tables, i);
    const Real rate = curve.forwards[i];
    return phi.bound(rate + phi.move(rate, x[i], half_variances[i] * pace));
  };
  if (tables.stochastic) {
    B::each(first, tables.rates, [&](int i) LMMCORE_LAMBDA { curve.g[i] = curve.g[i] * pace; });
  }
  mix_factors<B, true>(tables, step, z, curve.g, x);
  if (tables.corrector) {
    B::each(first, tables.rates, [&](int i) LMMCORE_LAMBDA {
      const T accrual = tables.accruals[i];
      const Real predicted = end_of(i);
      on_predicted(i, predicted);
      const Real g =
          accrual * pace * Phi(tables, i).phi(predicted) * period_discount(accrual, predicted);
      curve.g[i] = (curve.g[i] + g) * T(0.5);
    });
    mix_factors<B, true>(tables, step, z, curve.g, x);
  }
  B::each(first, tables.rates,
          [&](int i) LMMCORE_LAMBDA { set_rate<Phi>(tables, curve, i, end_of(i)); });
}

// SIMD lanes have a copy of the step without the pace. On a GPU its products cost too little.
template <class Phi, class B, class T, class Real, class F>
LMMCORE_INLINE void advance(const Tables<T>& tables, int step, const Real* z, Real pace,
                            Curve<B>& curve, Real* x, F on_predicted) {
  if constexpr (sizeof(Real) > sizeof(T)) {
    if (!tables.stochastic)
      return advance_at<Phi>(tables, step, z, Steady{}, curve, x, on_predicted);
  }
  advance_at<Phi>(tables, step, z, pace, curve, x, on_predicted);
}

// The bank account's discount, taken on over the periods [from, to).
template <class B, class Real>
LMMCORE_INLINE Real roll_bank(const Curve<B>& curve, Real bank, int from, int to) {
  B::each(from, to, [&](int k) LMMCORE_LAMBDA { bank = bank * curve.discounts[k]; });
  return bank;
}

template <class B, class T, class Real>
LMMCORE_STAGE void write_time(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                              const Outputs<T>& out, int time, const Curve<B>& curve, Real bank,
                              Real* scratch) {
  const int row = tables.time_row(run.first_time, time);
  const bool kept = tables.times[time].kept, deflators = kept && out.deflators.data;
  if (kept && out.forwards.data) {
    B::each(0, tables.rates,
            [&](int i) LMMCORE_LAMBDA { lanes.store(out.forwards, row, i, curve.forwards[i]); });
  }
  const int first = tables.times[time].first_portfolio;
  const int end = out.values.data ? tables.times[time + 1].first_portfolio : first;
  if (first == end && !deflators) return;
  const Bonds<B> bonds(tables, time, curve.forwards, curve.discounts, bank, scratch);
  if (deflators) lanes.store(out.deflators, row, 0, bonds.deflator(curve.discounts));
  for (int p = first; p < end; ++p) {
    Real value = bonds.value(p) * bonds.deflated;
    if (tables.portfolios[p].floored) value = maximum(value, Real(T(0)));
    const int place = p - tables.times[run.first_time].first_portfolio;
    lanes.store(out.values, place, 0, value * tables.portfolios[p].scale);
  }
}

template <class Phi, class B, class T, class Real>
LMMCORE_STAGE void write_shocks(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                                const Outputs<T>& out, int step, const Real* z, Real pace,
                                const Curve<B>& curve, Real* shocks) {
  const int row = tables.step_row(run.first_time, step), first = tables.times[step].first_live;
  if (row < 0) return;
  const bool adding = !tables.times[step].kept;
  const auto write = [&](const View<T>& view, int i, Real value) LMMCORE_LAMBDA {
    if (view.data) lanes.store(view, row, i, adding ? lanes.load(view, row, i) + value : value);
  };
  const T* half_variances = tables.half_variances + std::int64_t{step} * tables.rates;
  mix_factors<B, false>(tables, step, z, curve.g, shocks);
  B::each(adding ? first : 0, tables.rates, [&](int i) LMMCORE_LAMBDA {
    Real shock = T(0), increment = T(0);
    if (i >= first) {
      shock = shocks[i] * tables.inverse_slopes[i];
      if (out.increments.data) {
        increment = Phi(tables, i).move(curve.forwards[i], shocks[i], half_variances[i] * pace);
      }
    }
    write(out.shocks, i, shock);
    write(out.increments, i, increment);
  });
}

template <class Phi, class B, class T>
LMMCORE_INLINE void simulate_lanes(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                                   const Outputs<T>& out) {
  using Real = typename B::Real;
  Curve<B> curve;
  Real z[B::kCapacity], scratch[B::kCapacity];
  start_curve<Phi>(lanes, tables, run, curve);
  Real bank = T(1), variance = start_variance(lanes, run), pace = T(1);
  for (int time = run.first_time, period = 0;; ++time) {
    bank = roll_bank(curve, bank, period, tables.times[time].period);
    period = tables.times[time].period;
    write_time(lanes, tables, run, out, time, curve, bank, scratch);
    if (out.variance.data) lanes.store(out.variance, time - run.first_time, 0, variance);
    if (time == run.last_time) break;
    draw_normals(lanes, tables, run, time, z);
    if (tables.stochastic) pace = advance_variance(lanes, tables, run, time, variance, z);
    if (out.shocks.data || out.increments.data) {
      write_shocks<Phi>(lanes, tables, run, out, time, z, pace, curve, scratch);
    }
    advance<Phi>(tables, time, z, pace, curve, scratch, Unseen{});
  }
}

}  // namespace lmmcore::kernel
