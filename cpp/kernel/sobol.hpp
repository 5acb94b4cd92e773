// Owen-scrambled Sobol points, turned into each step's normals by a Brownian bridge.
#pragma once

#include "kernel/functions.hpp"
#include "kernel/philox.hpp"
#include "kernel/tables.hpp"
#include "kernel/variance.hpp"
#include "lmmcore/plan.hpp"
#include "lmmcore/run.hpp"

namespace lmmcore::kernel {

template <class Bits>
LMMCORE_INLINE Bits reverse_bits(Bits x) {
  x = ((x >> 1) & 0x55555555u) | ((x & 0x55555555u) << 1);
  x = ((x >> 2) & 0x33333333u) | ((x & 0x33333333u) << 2);
  x = ((x >> 4) & 0x0f0f0f0fu) | ((x & 0x0f0f0f0fu) << 4);
  x = ((x >> 8) & 0x00ff00ffu) | ((x & 0x00ff00ffu) << 8);
  return (x >> 16) | (x << 16);
}

// On a reversed point, sums and even products change each digit by the digits before it alone,
// which is a nested scramble. The multipliers are those of Burley (2020).
template <class Bits>
LMMCORE_INLINE Bits scramble(Bits reversed, Bits key) {
  Bits x = (reversed + key) * ((key >> 15) | 1u);
  x = x ^ (x * 0x6c50b47cu);
  x = x ^ (x * 0xb82f1e52u);
  x = x ^ (x * 0xc7afe638u);
  x = x ^ (x * 0x8d22f6e6u);
  return reverse_bits(x);
}

// Until its last stage, entry s of a column holds a Brownian motion at the end of step s.
template <class B, class T>
struct Bridge {
  using Bits = typename B::Bits;
  using Real = typename B::Real;

  const B& lanes;
  const Tables<T>& tables;
  const Run<T>& run;
  const View<T>& normals;

  LMMCORE_INLINE Real at(int time, int column) const {
    return time == 0 ? Real(T(0)) : lanes.load(normals, time - 1, column);
  }
  LMMCORE_INLINE Real between(int from, int to, int column) const {
    return at(to, column) - at(from, column);
  }

  // The rates' motions, or the variance's. That one is stored last, but takes the first dimension.
  LMMCORE_STAGE void build(bool of_variance) const {
    Bits index, high;
    lanes.path_numbers(run.first_path, index, high);
    // Index bits above this are zero throughout the run.
    const std::uint64_t end = (run.first_path & ((1u << kSobolBits) - 1)) + run.paths;
    int bits = 0;
    while (bits < kSobolBits && (std::uint64_t{1} << bits) < end) ++bits;
    const int clock = tables.factors, skipped = of_variance ? 0 : tables.stochastic;
    const int from = of_variance ? clock : 0, to = clock + of_variance;

    for (int rank = 0; rank < tables.steps; ++rank) {
      const BridgeInfo<T>& bridge = tables.bridge[rank];
      Real left = bridge.left_weight, right = bridge.right_weight, deviation = bridge.deviation;
      if (skipped) {
        const Real before = between(bridge.left, bridge.middle, clock);
        if (rank > 0) {
          const Real after = between(bridge.middle, bridge.right, clock);
          const Real inverse = reciprocal(before + after);
          left = after * inverse, right = before * inverse;
        }
        deviation = square_root(rank > 0 ? before * left : before);
      }
      for (int first = from; first < to; first += kChunk) {
        // The top bit keeps these counters apart from those of the pseudo-random normals.
        Bits keys[kChunk] = {
            index >> kSobolBits, high, Bits(static_cast<std::uint32_t>(rank)),
            Bits(0x80000000u | (of_variance << 30) | static_cast<std::uint32_t>(first))};
        philox(keys, run.seed);
        for (int f = 0; f < kChunk && first + f < to; ++f) {
          const int column = first + f;
          const std::int64_t dimension = rank * tables.normals() + column - from + skipped;
          const std::uint32_t* directions = tables.directions + dimension * kSobolBits;
          Bits point = 0u;
          for (int bit = 0; bit < bits; ++bit) {
            point = point ^ ((Bits(0u) - ((index >> bit) & 1u)) & directions[bit]);
          }
          const Real normal = inverse_normal<T, Real>(scramble(point, keys[f]));
          lanes.store(normals, bridge.middle - 1, column,
                      left * at(bridge.left, column) + right * at(bridge.right, column) +
                          deviation * normal);
        }
      }
    }
  }

  // Replaces the variance's motion by about the integral of V. The rates' motions are bridged on
  // that clock, so that their first dimensions still carry the most. Any clock leaves them exact.
  LMMCORE_STAGE void set_clock() const {
    Real level = T(1), motion = T(0), clock = T(0);
    for (int step = 0; step < tables.steps; ++step) {
      const T scale = tables.bridge[step].step_scale;
      const Real later = at(step + 1, tables.factors);
      const Real next = next_variance(tables.variance[step], level, (later - motion) * scale);
      const Real tick = (level + next + T(0.04)) * (T(0.5) / (scale * scale));
      clock = clock + maximum(tick, clock * T(1e-4));  // or rounding could lose it
      lanes.store(normals, step, tables.factors, clock);
      level = next, motion = later;
    }
  }

  // Reduced roots start with the level of the curve. For triangular ones, a reflection turns the
  // first motion into a move of all, each by as much as the number of steps that use it.
  LMMCORE_STAGE void reflect() const {
    const auto weight = [&](int factor) LMMCORE_LAMBDA {
      return T(factor < tables.steps ? factor + 1 : tables.steps);
    };
    T squares = 0;
    for (int factor = 0; factor < tables.factors; ++factor)
      squares += weight(factor) * weight(factor);
    const Real unit = reciprocal(square_root(Real(squares)));
    for (int time = 1; time <= tables.steps; ++time) {
      Real sum = T(0);
      for (int factor = 0; factor < tables.factors; ++factor)
        sum = sum + weight(factor) * at(time, factor);
      const Real along = (at(time, 0) - unit * sum) * reciprocal(T(1) - unit);
      for (int factor = 0; factor < tables.factors; ++factor) {
        const Real mirror = unit * weight(factor) - T(factor == 0 ? 1 : 0);
        lanes.store(normals, time - 1, factor, at(time, factor) + along * mirror);
      }
    }
  }

  LMMCORE_STAGE void to_normals(bool of_variance) const {
    const int clock = tables.factors;
    for (int step = tables.steps - 1; step >= 0; --step) {
      Real scale = tables.bridge[step].step_scale;
      if (of_variance) {
        lanes.store(normals, step, clock, between(step, step + 1, clock) * scale);
        continue;
      }
      if (tables.stochastic) scale = reciprocal(square_root(between(step, step + 1, clock)));
      // A triangular root's columns move left as rates fix. Each motion stays with its rate, so
      // that the first dimensions carry the most of any payoff.
      const int fixed =
          tables.triangular ? tables.times[step].first_live - tables.times[0].first_live : 0;
      for (int factor = 0; factor < tables.factors; ++factor) {
        // The step does not use a column beyond the last rate.
        const bool used = factor + fixed < tables.factors;
        const Real move = used ? between(step, step + 1, factor + fixed) : Real(T(0));
        lanes.store(normals, step, factor, move * scale);
      }
    }
  }
};

template <class B, class T>
LMMCORE_INLINE void sobol_lanes(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                                const View<T>& normals) {
  const Bridge<B, T> bridge{lanes, tables, run, normals};
  if (tables.stochastic) bridge.build(true), bridge.set_clock();
  bridge.build(false);
  if (tables.triangular && tables.factors > 1 && tables.steps > 0) bridge.reflect();
  bridge.to_normals(false);
  if (tables.stochastic) bridge.build(true), bridge.to_normals(true);
}

}  // namespace lmmcore::kernel
