// The adjoint of evolve.hpp. A name ending in _bar is the gradient to what it names.
//
// The forward sweep records, for each step, the live rates, the predicted rates, the pace and
// the normals; and for each time, the bank account. The reverse sweep reads them back.
#pragma once

#include "kernel/evolve.hpp"

namespace lmmcore::kernel {

template <class B>
struct Sweep {
  using Real = typename B::Real;
  Real forwards_bar[B::kCapacity], shifts_bar[B::kCapacity];
  Real x_bar[B::kCapacity], variance_bar[B::kCapacity], g_bar[B::kCapacity];
  Real mean_g[B::kCapacity];
  Real g_slope[B::kCapacity], predicted_g_slope[B::kCapacity];
  // The seeded outputs of this and later times, summed: all are proportional to the numeraire.
  Real paid;
  bool to_shifts;

  LMMCORE_INLINE void add_to_shift(int i, Real bar, Real slope) {
    if (to_shifts) shifts_bar[i] = bar * slope + shifts_bar[i];
  }
};

// The tape's entries for one step.
template <class T>
struct StepRecord {
  int first, live, factors;
  std::int64_t start;

  LMMCORE_INLINE StepRecord(const Tables<T>& tables, int step, std::int64_t at)
      : first(tables.times[step].first_live),
        live(tables.rates - first),
        factors((tables.times[step].factors + kChunk - 1) / kChunk * kChunk),
        start(at) {}

  LMMCORE_INLINE std::int64_t bank() const { return start; }
  LMMCORE_INLINE std::int64_t pace() const { return start + 1; }
  LMMCORE_INLINE std::int64_t rate(int i) const { return start + 2 + 2 * (i - first); }
  LMMCORE_INLINE std::int64_t predicted(int i) const { return rate(i) + 1; }
  LMMCORE_INLINE std::int64_t normal(int f) const { return start + 2 + 2 * live + f; }
  LMMCORE_INLINE std::int64_t length() const { return tape_entries(live, factors); }
};

template <class B, class T, class Real>
LMMCORE_STAGE void reverse_time(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                                const Outputs<const T>& seeds, int time, const Curve<B>& curve,
                                Real bank, Sweep<B>& sweep) {
  const int row = tables.time_row(run.first_time, time), period = tables.times[time].period;
  const bool kept = tables.times[time].kept, deflators = kept && seeds.deflators.data;
  Real* bar = sweep.forwards_bar;
  if (kept && seeds.forwards.data) {
    B::each(0, tables.rates,
            [&](int i) LMMCORE_LAMBDA { bar[i] = bar[i] + lanes.load(seeds.forwards, row, i); });
  }
  const int first = tables.times[time].first_portfolio;
  const int end = seeds.values.data ? tables.times[time + 1].first_portfolio : first;
  if (first == end && !deflators) return;

  const Bonds<B> bonds(tables, time, curve.forwards, curve.discounts, bank, sweep.g_bar);
  Real paid = T(0);
  if (deflators) {
    paid = lanes.load(seeds.deflators, row, 0) * bonds.deflator(curve.discounts);
    if (bonds.now.elapsed != 0) {
      bar[period] = bar[period] -
                    bonds.now.elapsed * tables.accruals[period] * curve.discounts[period] * paid;
    }
  }
  for (int p = first; p < end; ++p) {
    const int place = p - tables.times[run.first_time].first_portfolio;
    Real seed = lanes.load(seeds.values, place, 0) * tables.portfolios[p].scale * bonds.deflated;
    if (!any_less(Real(T(0)), maximum(seed, Real(T(0)) - seed))) continue;
    Real later = bonds.value(p);  // the terms after rate j
    if (tables.portfolios[p].floored) seed = if_less(Real(T(0)), later, seed, Real(T(0)));
    paid = seed * later + paid;
    const T* running = bonds.weights(p);
    Real bond = T(1);
    B::each(period, tables.rates, [&](int j) LMMCORE_LAMBDA {
      bond = bond * curve.discounts[j];
      later = later - running[j] * bonds.floating[j];
      bar[j] =
          tables.accruals[j] * curve.discounts[j] * seed * (running[j] * bond - later) + bar[j];
    });
  }
  if (tables.terminal) {
    B::each(period, tables.rates, [&](int j) LMMCORE_LAMBDA {
      bar[j] = tables.accruals[j] * curve.discounts[j] * paid + bar[j];
    });
  }
  sweep.paid = sweep.paid + paid;
}

// The periods [from, to) discount everything paid so far.
template <class B, class T>
LMMCORE_INLINE void reverse_discounts(const Tables<T>& tables, const Curve<B>& curve, int from,
                                      int to, Sweep<B>& sweep) {
  B::each(from, to, [&](int k) LMMCORE_LAMBDA {
    sweep.forwards_bar[k] =
        sweep.forwards_bar[k] - tables.accruals[k] * curve.discounts[k] * sweep.paid;
  });
}

// Takes the curve and its gradient from the step's end back to its start.
template <class Phi, class B, class T, class Real>
LMMCORE_STAGE void reverse_advance(const B& lanes, const Tables<T>& tables, int step,
                                   const StepRecord<T>& record, const Real* z, Curve<B>& curve,
                                   Sweep<B>& sweep, const View<T>& roots_bar, int row) {
  const T* half_variances = tables.half_variances + std::int64_t{step} * tables.rates;
  const Real pace = lanes.recall(record.pace());
  Real* bar = sweep.forwards_bar;
  // Seeds x and the variance from the gradient to an end rate; returns the part for the start.
  const auto through_move = [&](int i, Real start, Real end, Real end_bar) LMMCORE_LAMBDA {
    const Phi phi(tables, i);
    const Tangent<Real> tangent = phi.tangent(start, end, half_variances[i] * pace);
    end_bar = phi.unless_absorbed(end, end_bar);
    sweep.x_bar[i] = end_bar * tangent.shock;
    sweep.variance_bar[i] = end_bar * tangent.variance * pace;
    sweep.add_to_shift(i, end_bar, tangent.shift);
    return end_bar * tangent.start;
  };
  const auto through_mix = [&](const Real* g) LMMCORE_LAMBDA {
    mix_factors_reverse(lanes, tables, step, z, g, sweep.x_bar, sweep.variance_bar, sweep.g_bar,
                        roots_bar, row);
  };

  B::each(record.first, tables.rates, [&](int i) LMMCORE_LAMBDA {
    const Phi phi(tables, i);
    const T accrual = tables.accruals[i];
    const Real start = lanes.recall(record.rate(i));
    bar[i] = through_move(i, start, curve.forwards[i], bar[i]);
    set_rate<Phi>(tables, curve, i, start);
    sweep.g_slope[i] = accrual * pace * curve.discounts[i] * (phi.phi_slope(start) - curve.g[i]);
    curve.g[i] = curve.g[i] * pace;
  });
  if (tables.corrector) {
    B::each(record.first, tables.rates, [&](int i) LMMCORE_LAMBDA {
      const Phi phi(tables, i);
      const Real predicted = lanes.recall(record.predicted(i));
      const Real weight = tables.accruals[i] * period_discount(tables.accruals[i], predicted);
      const Real g = weight * phi.phi(predicted);
      sweep.mean_g[i] = (curve.g[i] + g * pace) * T(0.5);
      sweep.predicted_g_slope[i] = weight * pace * (phi.phi_slope(predicted) - g);
    });
    through_mix(sweep.mean_g);
    B::each(record.first, tables.rates, [&](int i) LMMCORE_LAMBDA {
      const Real half = sweep.g_bar[i] * T(0.5), predicted = lanes.recall(record.predicted(i));
      bar[i] = half * sweep.g_slope[i] + bar[i] +
               through_move(i, curve.forwards[i], predicted, half * sweep.predicted_g_slope[i]);
      const T accrual = tables.accruals[i];
      sweep.add_to_shift(i, half * accrual * pace,
                         curve.discounts[i] + period_discount(accrual, predicted));
    });
  }
  through_mix(curve.g);
  B::each(record.first, tables.rates, [&](int i) LMMCORE_LAMBDA {
    bar[i] = sweep.g_bar[i] * sweep.g_slope[i] + bar[i];
    sweep.add_to_shift(i, sweep.g_bar[i] * tables.accruals[i] * pace, curve.discounts[i]);
  });
}

// The reverse of write_shocks.
template <class Phi, class B, class T, class Real>
LMMCORE_STAGE void reverse_shocks(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                                  const Outputs<const T>& seeds, int step, const Real* z, Real pace,
                                  const Curve<B>& curve, Sweep<B>& sweep,
                                  const View<T>& roots_bar) {
  const int row = tables.step_row(run.first_time, step);
  if (row < 0) return;
  const T* half_variances = tables.half_variances + std::int64_t{step} * tables.rates;
  mix_factors<B, false>(tables, step, z, curve.g, sweep.x_bar);
  B::each(tables.times[step].first_live, tables.rates, [&](int i) LMMCORE_LAMBDA {
    Real shock_bar = T(0), variance_bar = T(0);
    if (seeds.shocks.data) shock_bar = lanes.load(seeds.shocks, row, i) * tables.inverse_slopes[i];
    if (seeds.increments.data) {
      const Phi phi(tables, i);
      const Real seed = lanes.load(seeds.increments, row, i), start = curve.forwards[i];
      const Real end = start + phi.move(start, sweep.x_bar[i], half_variances[i] * pace);
      const Tangent<Real> tangent = phi.tangent(start, end, half_variances[i] * pace);
      sweep.forwards_bar[i] = seed * (tangent.start - T(1)) + sweep.forwards_bar[i];
      shock_bar = seed * tangent.shock + shock_bar;
      variance_bar = seed * tangent.variance * pace;
      sweep.add_to_shift(i, seed, tangent.shift);
    }
    sweep.x_bar[i] = shock_bar;
    sweep.variance_bar[i] = variance_bar;
    sweep.mean_g[i] = T(0);
  });
  mix_factors_reverse(lanes, tables, step, z, sweep.mean_g, sweep.x_bar, sweep.variance_bar,
                      sweep.g_bar, roots_bar, step - run.first_time);
}

template <class Phi, class B, class T>
LMMCORE_INLINE void adjoint_lanes(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                                  const Outputs<const T>& seeds, const Gradients<T>& gradients) {
  using Real = typename B::Real;
  Curve<B> curve;
  Sweep<B> sweep;
  Real z[B::kCapacity];
  const auto period = [&](int time) LMMCORE_LAMBDA { return tables.times[time].period; };

  start_curve<Phi>(lanes, tables, run, curve);
  Real bank = roll_bank(curve, Real(T(1)), 0, period(run.first_time));
  Real variance = start_variance(lanes, run), pace = T(1);
  std::int64_t used = 0;
  for (int step = run.first_time; step < run.last_time; ++step) {
    const StepRecord<T> record(tables, step, used);
    used += record.length();
    draw_normals(lanes, tables, run, step, z);
    if (tables.stochastic) pace = advance_variance(lanes, tables, run, step, variance, z);
    lanes.record(record.bank(), bank);
    lanes.record(record.pace(), pace);
    for (int f = 0; f < record.factors; ++f) lanes.record(record.normal(f), z[f]);
    B::each(record.first, tables.rates,
            [&](int i) LMMCORE_LAMBDA { lanes.record(record.rate(i), curve.forwards[i]); });
    advance<Phi>(tables, step, z, pace, curve, sweep.x_bar,
                 [&](int i, Real rate) LMMCORE_LAMBDA { lanes.record(record.predicted(i), rate); });
    bank = roll_bank(curve, bank, period(step), period(step + 1));
  }

  B::each(0, tables.rates,
          [&](int i) LMMCORE_LAMBDA { sweep.forwards_bar[i] = sweep.shifts_bar[i] = T(0); });
  sweep.to_shifts = gradients.shifts.data;
  sweep.paid = T(0);
  for (int time = run.last_time;; --time) {
    reverse_time(lanes, tables, run, seeds, time, curve, bank, sweep);
    const int step = time - 1, row = step - run.first_time;
    if (!tables.terminal) {
      reverse_discounts(tables, curve, row < 0 ? 0 : period(step), period(time), sweep);
    }
    if (row < 0) break;
    used -= StepRecord<T>(tables, step, 0).length();
    const StepRecord<T> record(tables, step, used);
    bank = lanes.recall(record.bank());
    for (int f = 0; f < record.factors; ++f) z[f] = lanes.recall(record.normal(f));
    reverse_advance<Phi>(lanes, tables, step, record, z, curve, sweep, gradients.roots, row);
    if (seeds.shocks.data || seeds.increments.data) {
      reverse_shocks<Phi>(lanes, tables, run, seeds, step, z, lanes.recall(record.pace()), curve,
                          sweep, gradients.roots);
    }
  }
  // Today's terminal bond moves with today's curve. A run from given curves holds it fixed.
  if (tables.terminal && !run.curves.data) reverse_discounts(tables, curve, 0, tables.rates, sweep);
  B::each(0, tables.rates, [&](int i) LMMCORE_LAMBDA {
    lanes.store(gradients.forwards, i, 0, sweep.forwards_bar[i]);
    if (sweep.to_shifts) lanes.store(gradients.shifts, i, 0, sweep.shifts_bar[i]);
  });
}

}  // namespace lmmcore::kernel
