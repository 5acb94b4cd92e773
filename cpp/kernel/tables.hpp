// A plan as the kernel reads it: plain numbers and pointers, on the host or on a device.
#pragma once

#include <cstdint>

#include "kernel/inline.hpp"

namespace lmmcore::kernel {

// Factors are worked through in chunks of four, the words of one Philox call.
inline constexpr int kChunk = 4;

// What the adjoint records of a step: bank account, pace, two values a live rate, and normals.
LMMCORE_ANYWHERE constexpr int tape_entries(int live, int factors) {
  return 2 + 2 * live + (factors + kChunk - 1) / kChunk * kChunk;
}

template <class T>
struct TimeInfo {
  int period;           // k with T_k <= t < T_{k+1}
  int first_live;       // the first rate that moves in the step from here
  int factors;          // those that the step from here uses
  int first_portfolio;  // the first at or after this time
  int row;              // how many kept times come before this one
  int kept;
  T elapsed;  // the share of the period gone
};

// Over one step, V's mean is decay * V + pull, and its variance is per_level * V + least.
template <class T>
struct VarianceInfo {
  T decay, pull, per_level, least;
};

template <class T>
struct PortfolioInfo {
  T scale;
  int floored;
};

// The Brownian bridge sets time `middle` from `left` and `right`, which it has set before.
template <class T>
struct BridgeInfo {
  int left, middle, right;
  T left_weight, right_weight, deviation;
  T step_scale;  // one over the root of the length of the step with this entry's number
};

template <class T>
struct Tables {
  int rates, factors, chunks, steps;
  bool triangular, terminal, corrector, curved, stochastic;
  T power, epsilon;
  T numeraire;  // today's bond to T_N

  const T *forwards, *accruals, *shifts;  // [rate]
  const T *slopes, *inverse_slopes;       // [rate]
  const T* roots;                         // [step, chunk, rate, kChunk], times the slope
  const T* half_variances;                // [step, rate], of those roots
  const TimeInfo<T>* times;               // [time], and one more
  const VarianceInfo<T>* variance;        // [step]
  const PortfolioInfo<T>* portfolios;     // [portfolio]
  const T* weights;                       // [portfolio, date], summed over dates so far
  const BridgeInfo<T>* bridge;            // [step]
  const std::uint32_t* directions;        // [dimension, kSobolBits], with their bits reversed

  LMMCORE_ANYWHERE int normals() const { return factors + stochastic; }
  // Of the outputs of a run from `first`. A step before the first kept time has a negative one.
  LMMCORE_ANYWHERE int time_row(int first, int time) const {
    return times[time].row - times[first].row;
  }
  LMMCORE_ANYWHERE int step_row(int first, int step) const { return time_row(first, step + 1) - 1; }
};

}  // namespace lmmcore::kernel
