// Plans of any size, and arrays that own their memory.
#pragma once

#include <algorithm>
#include <cmath>
#include <random>
#include <utility>
#include <vector>

#include "lmmcore/lmmcore.hpp"

namespace lmmcore::testing {

enum class Local { lognormal, displaced, cev, lcev };

struct Case {
  int rates = 7, factors = 3;  // with as many factors as rates, the roots are triangular
  int periods = 3;             // those simulated, each in two steps
  Local local = Local::lognormal;
  Measure measure = Measure::spot;
  Scheme scheme = Scheme::predictor_corrector;
  bool arrears = false;
  bool smile = false;  // a variance factor that reaches zero; and if displaced, slopes by rate
};

// No two entries are alike, so that a wrong index gives a wrong number.
inline PlanInputs inputs_of(const Case& c) {
  std::mt19937 bits(c.rates);
  const auto between = [&](double low, double high) {
    return low + (high - low) * 0x1p-32 * bits();
  };
  PlanInputs in;
  in.tenor = {0};
  for (int i = 0; i < c.rates; ++i) {
    in.tenor.push_back(in.tenor.back() + between(0.2, 0.3));
    in.forwards.push_back(between(0.02, 0.04));
    if (c.local == Local::displaced) in.shifts.push_back(between(0.01, 0.03));
  }
  if (c.local == Local::displaced) in.slope = 0.6;
  if (c.local == Local::cev) in.power = 0.5, in.slope = 0.18;
  if (c.local == Local::lcev) in.power = 0.4, in.slope = 0.12, in.epsilon = 0.03;
  if (c.smile) in.variance = {0.4, 2.5};
  for (int i = 0; i < c.rates && c.smile && c.local == Local::displaced; ++i) {
    in.slopes.push_back(i % 2 ? -0.4 : 1.1);
    if (i % 2) in.shifts[i] = -0.15;
  }
  in.arrears = c.arrears, in.measure = c.measure, in.scheme = c.scheme;
  in.factors = c.factors;
  in.triangular = c.factors == c.rates;

  in.times = {0};
  for (int step = 0; step < 2 * c.periods; ++step) {
    const int k = step / 2, first = k + !c.arrears;
    in.times.push_back(step % 2 ? in.tenor[k + 1] : in.tenor[k] + 0.08);
    for (int i = 0; i < c.rates; ++i) {
      for (int f = 0; f < c.factors; ++f) {
        const bool loads = i >= first && (!in.triangular || f <= i - first);
        in.roots.push_back(loads * between(-0.1, 0.2) / std::sqrt(c.factors));
      }
    }
    Portfolio swap{step + 1, std::vector<double>(c.rates + 1), between(-2, 2), step % 3 == 0};
    for (int i = k + 1; i < c.rates; ++i) {
      swap.weights[i] += 1;
      swap.weights[i + 1] -= 1 + 0.03 * (in.tenor[i + 1] - in.tenor[i]);
    }
    in.portfolios.push_back(swap);
  }
  // Any numbers with these leading bits make a digital net.
  for (int i = 0; i < 2 * c.periods * (c.factors + c.smile) * kSobolBits; ++i) {
    const int bit = i % kSobolBits;
    in.sobol_directions.push_back(((bits() & ((2u << bit) - 1)) | 1u) << (kSobolBits - 1 - bit));
  }
  return in;
}

// Starts as NaN, so that an entry which is never written shows.
template <class T>
struct Array {
  std::int64_t paths, majors, minors;
  std::vector<T> values;

  Array(std::int64_t p, std::int64_t major, std::int64_t minor = 1, T value = NAN)
      : paths(p), majors(major), minors(minor), values(p * major * minor, value) {}

  View<T> view() { return dense(values.data(), paths, majors, minors); }
  View<const T> view() const { return dense(values.data(), paths, majors, minors); }

  Array& randomise(double low, double high) {
    std::mt19937 bits(static_cast<unsigned>(values.size()));
    for (T& value : values) value = static_cast<float>(low + (high - low) * 0x1p-32 * bits());
    return *this;
  }
};

inline constexpr const char* kFieldNames[] = {"forwards",   "deflators", "shocks",
                                              "increments", "values",    "variance"};

// Room for every output of a run of a Case, in the order of kFieldNames.
template <class T>
std::vector<Array<T>> fields_of(const Plan<T>& plan, const Run<T>& run) {
  const int steps = (run.last_time < 0 ? plan.steps() : run.last_time) - run.first_time;
  return {{run.paths, steps + 1, plan.rates()},      {run.paths, steps + 1},
          {run.paths, steps, plan.rates()},          {run.paths, steps, plan.rates()},
          {run.paths, steps + (run.first_time > 0)}, {run.paths, steps + 1}};
}

template <class T, class Fields>
Outputs<T> views_of(Fields& f) {
  return {f[0].view(), f[1].view(), f[2].view(), f[3].view(), f[4].view(), f[5].view()};
}

template <class T>
Run<T> run_of(std::int64_t paths) {
  Run<T> run;
  run.paths = paths;
  run.seed = 0x123456789abcdef;
  run.first_path = (std::uint64_t{1} << 32) - 20;  // the path numbers carry into their upper word
  return run;
}

// Every output, both gradients and the Sobol normals, from the CPU.
template <class T>
std::vector<std::vector<T>> everything(const Plan<T>& plan, std::int64_t paths,
                                       const CpuOptions& options) {
  const Run<T> run = run_of<T>(paths);
  auto fields = fields_of(plan, run), seeds = fields;
  for (Array<T>& seed : seeds) seed.randomise(-1, 1);
  Array<T> forwards(paths, plan.rates()), normals(paths, plan.steps(), plan.normals());
  Array<T> roots(3, plan.steps(), plan.rates() * plan.factors(), 0);
  simulate(plan, run, views_of<T>(fields), options);
  adjoint(plan, run, views_of<const T>(std::as_const(seeds)), {forwards.view(), roots.view()},
          options);
  sobol_normals(plan, run, normals.view(), options);
  std::vector<std::vector<T>> all{forwards.values, roots.values, normals.values};
  for (const Array<T>& field : fields) all.push_back(field.values);
  return all;
}

}  // namespace lmmcore::testing
