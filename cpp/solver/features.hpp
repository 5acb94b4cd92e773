// Evolve one lane of paths, and emit only what the networks see of them.
#pragma once

#include "kernel/evolve.hpp"
#include "solver/dense.hpp"
#include "solver/tables.hpp"

namespace lmmcore::LMMCORE_ISA {

// The variance's errors over one interval, each times what was known before it.
class Surprises {
 public:
  void start(const float* reach, int steps, Real level) {
    reach_ = reach, times_ = steps + 1;
    for (Real& sum : sums) sum = 0.0f;
    for (int j = 0; j < 2; ++j) forecasts_[j] = reach[j * times_] * (level - 1.0f) + 1.15f;
  }

  void add(const kernel::VarianceInfo<float>& law, int step, Real before, Real after) {
    const Real error = after - (law.decay * before + law.pull);
    const Real square = error * error - (law.per_level * before + law.least);
    Real weights[2], damping;
    for (int j = 0; j < 2; ++j) {
      const float reach = reach_[j * times_ + step + 1];
      damping = reciprocal(square_root(forecasts_[j]));
      weights[j] = reach * damping;
      sums[j] = weights[j] * error + sums[j];
      sums[2 + j] = reach * error + sums[2 + j];
      sums[4 + j] = weights[j] * weights[j] * damping * square + sums[4 + j];
      sums[7 + j] = weights[j] * damping * error + sums[7 + j];
      forecasts_[j] = reach * error + forecasts_[j];
    }
    sums[6] = weights[0] * weights[1] * damping * square + sums[6];
  }

  Real sums[solver::kSurprises];

 private:
  const float* reach_ = nullptr;
  int times_ = 0;
  Real forecasts_[2];
};

// The plan keeps the knots' times, and values kSignals swaps at each: first the one on offer.
template <class Phi>
class Emitter {
  using B = Lanes<float>;

 public:
  Emitter(const B& lanes, const kernel::Tables<float>& plan, const solver::Tables& tables,
          const solver::Batch<float>& out)
      : lanes_(lanes), plan_(plan), tables_(tables), shape_(tables.shape), out_(out) {}

  void run(const Run<float>& run) {
    kernel::start_curve<Phi>(lanes_, plan_, run, curve_);
    Real bank = 1.0f, level = 1.0f, pace = 1.0f;
    for (int time = 0, period = 0, knot = -1, began = 0;; ++time) {
      const kernel::TimeInfo<float>& now = plan_.times[time];
      bank = kernel::roll_bank(curve_, bank, period, now.period);
      period = now.period;
      if (now.kept) {
        if (knot >= 0) end_interval(knot, plan_.times[began].first_live, time - began, level);
        began = time;
        if (!start_interval(++knot, time, bank, level)) break;
      }
      kernel::draw_normals(lanes_, plan_, run, time, z_);
      if (plan_.stochastic) {
        const Real before = level;
        pace = kernel::advance_variance(lanes_, plan_, run, time, level, z_);
        surprises_.add(plan_.variance[time], time - began, before, level);
        lanes_.store(out_.paces, knot, time - began, pace);
      }
      add_moves(time, pace);
      kernel::advance<Phi>(plan_, time, z_, pace, curve_, scratch_, kernel::Unseen{});
    }
  }

 private:
  // Returns whether there is one.
  __attribute__((noinline)) bool start_interval(int knot, int time, Real bank, Real level) {
    const kernel::Bonds<B> bonds(plan_, time, curve_.forwards, curve_.discounts, bank, scratch_);
    const int first = bonds.now.period, live = plan_.rates - first;
    Real raw[solver::kMostFeatures];
    Real* signals = raw + 1;
    multiply(
        {bonds.weights(bonds.now.first_portfolio) + first, solver::kSignals, live, plan_.rates + 1},
        scratch_ + first, signals);
    for (int n = 0; n < solver::kSignals; ++n) {
      const float on_last = bonds.weights(bonds.now.first_portfolio + n)[plan_.rates];
      signals[n] = (on_last * bonds.last + signals[n]) * bonds.deflated;
    }
    // Exercise at a loss is barred. At the last knot a path stops with nothing instead.
    const bool last = knot == shape_.knots;
    const Real offer = tables_.allowed[knot] * signals[0], barred = last ? 0.0f : -__builtin_inff();
    lanes_.store(out_.exercise, knot, 0, if_less(Real(0.0f), offer, offer, barred));
    if (last) return false;

    const Real deflator = bonds.deflator(curve_.discounts);
    const Real undeflate = reciprocal(maximum(deflator, Real(1e-30f)));
    lanes_.store(out_.deflators, knot, 0, deflator);
    for (int n = 0; n < solver::kSignals; ++n) signals[n] = signals[n] * undeflate;
    // The curve's level goes before the signals, and the rest of its shape after them.
    const int count = shape_.inputs - solver::kSignals - plan_.stochastic;
    const Real last_signal = signals[solver::kSignals - 1];
    project(tables_.curve_directions, knot, count, first, curve_.forwards, raw + solver::kSignals);
    raw[0] = raw[solver::kSignals], raw[solver::kSignals] = last_signal;
    if (plan_.stochastic) {
      raw[shape_.inputs - 1] = square_root(level);
      surprises_.start(tables_.reach + std::int64_t{knot} * 2 * (shape_.steps + 1), shape_.steps,
                       level);
    }
    for (int n = 0, at = knot * shape_.inputs; n < shape_.inputs; ++n, ++at) {
      const Real scaled = (raw[n] - tables_.input_mean[at]) * tables_.input_scale[at];
      lanes_.store(out_.inputs, knot, n, maximum(minimum(scaled, Real(7.0f)), Real(-7.0f)));
    }
    for (int i = bonds.now.first_live; i < plan_.rates; ++i) {
      damping_[i] = curve_.discounts[i], increments_[i] = shocks_[i] = 0.0f;
    }
    return true;
  }

  __attribute__((noinline)) void add_moves(int step, Real pace) {
    const float* half_variances = plan_.half_variances + std::int64_t{step} * plan_.rates;
    kernel::mix_factors<B, false>(plan_, step, z_, curve_.g, scratch_);
    for (int i = plan_.times[step].first_live, end = plan_.rates; i < end; ++i) {
      const Real move =
          Phi(plan_, i).move(curve_.forwards[i], scratch_[i], half_variances[i] * pace);
      increments_[i] = move * damping_[i] + increments_[i];
      shocks_[i] = scratch_[i] * plan_.inverse_slopes[i] + shocks_[i];
    }
  }

  __attribute__((noinline)) void end_interval(int knot, int first, int steps, Real level) {
    Real found[solver::kMostFeatures];
    const auto store = [&](const View<float>& view, int count) {
      for (int n = 0; n < count; ++n) lanes_.store(view, knot, n, found[n]);
    };
    project(tables_.move_directions, knot, shape_.moves, first, increments_, found);
    store(out_.moves, shape_.moves);
    project(tables_.normal_directions, knot, shape_.normals, first, shocks_, found);
    store(out_.normals, shape_.normals);
    if (!plan_.stochastic) return;
    constexpr int kCount = solver::kSurprises;
    multiply({tables_.surprise_directions + knot * kCount * kCount, kCount, kCount, kCount},
             surprises_.sums, found);
    store(out_.surprises, kCount);
    for (; steps < shape_.steps; ++steps) lanes_.store(out_.paces, knot, steps, level);
  }

  // Past one for each live rate, and the two fixings among them, directions are zero.
  void project(const float* directions, int knot, int count, int first, const Real* rates,
               Real* out) const {
    const float* own = directions + std::int64_t{knot} * count * plan_.rates + first;
    const int live = plan_.rates - first, used = count < live + 4 ? count : live + 4;
    multiply({own, used, live, plan_.rates}, rates + first, out);
    for (int n = used; n < count; ++n) out[n] = 0.0f;
  }

  const B& lanes_;
  const kernel::Tables<float>& plan_;
  const solver::Tables& tables_;
  const solver::Shape shape_;
  const solver::Batch<float>& out_;
  kernel::Curve<B> curve_;
  Surprises surprises_;
  Real z_[kMaxRates], scratch_[kMaxRates];
  Real damping_[kMaxRates], increments_[kMaxRates], shocks_[kMaxRates];
};

}  // namespace lmmcore::LMMCORE_ISA
