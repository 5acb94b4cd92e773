// A plan is all that the engine knows: pseudo-roots on a time grid, and portfolios of bonds.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

namespace lmmcore {

inline constexpr int kMaxRates = 240;
inline constexpr int kSobolBits = 30;

enum class Measure { spot, terminal };
enum class Scheme { predictor_corrector, euler };

// scale * (weights . deflated bonds) at one time, floored at zero before scaling if asked.
struct Portfolio {
  int time = 0;                 // an index into PlanInputs::times
  std::vector<double> weights;  // one per tenor date; zero before the period that holds the time
  double scale = 1;
  bool floored = false;
};

// dV = mean_reversion * (1 - V) dt + volatility * sqrt(V) dZ, from 1. V scales every covariance,
// and Z is independent of the rates' noise. A volatility of 0 is no variance factor at all.
struct StochasticVariance {
  double mean_reversion = 0, volatility = 0;
};

struct PlanInputs {
  std::vector<double> tenor;     // N + 1 dates in years, from 0
  std::vector<double> forwards;  // N decimals
  std::vector<double> accruals;  // N; empty for the tenor's differences

  // The local volatility is slope * (L + shift) * max(L, epsilon)^(power - 1).
  // Shifts need a power of 1.
  std::vector<double> shifts;  // N; empty for none
  double slope = 1, power = 1, epsilon = 0;
  bool arrears = false;  // a rate moves until its period's end, not its start

  std::vector<double> times;  // from 0; holds every tenor date before its last time
  int factors = 1;
  std::vector<double> roots;  // [step, rate, factor]: roots of each step's covariance
  // Halves the work at full rank: the r-th live rate loads on the first r + 1 factors alone.
  bool triangular = false;

  Measure measure = Measure::spot;
  Scheme scheme = Scheme::predictor_corrector;
  std::vector<Portfolio> portfolios;  // in order of time

  // [step * normals + normal, kSobolBits], most significant bit 2^29. Only for sobol_normals.
  std::vector<std::uint32_t> sobol_directions;

  StochasticVariance variance{};
  // N, each multiplying `slope`; empty for ones. With a negative one, the rate stays below -shift.
  std::vector<double> slopes{};
  // Increasing indices of the times at which forwards and deflators are written; empty for all.
  // Shocks and increments are then summed from each of these times to the next.
  std::vector<int> kept_times{};
};

namespace detail {
template <class T>
struct PlanData;
}

// Immutable, cheap to copy, and safe to share between threads. T is float or double.
template <class T>
class Plan {
 public:
  // Throws std::invalid_argument, naming the field at fault.
  explicit Plan(const PlanInputs& inputs);

  int rates() const;
  int steps() const;
  int factors() const;
  int normals() const;  // of a step: the factors', and then the variance's if there is one
  const detail::PlanData<T>& data() const { return *data_; }

 private:
  std::shared_ptr<const detail::PlanData<T>> data_;
};

}  // namespace lmmcore
