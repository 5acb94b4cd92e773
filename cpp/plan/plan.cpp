// Check a plan's inputs and lay them out for the kernel.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <deque>
#include <utility>

#include "plan/data.hpp"
#include "plan/require.hpp"

namespace lmmcore {
namespace {

using detail::require;
using kernel::kChunk;
using Numbers = std::vector<double>;

// Stands in for CEV's zero, where the slope of L^power is infinite.
constexpr double kLeastEpsilon = 1e-12;

void check_numbers(const char* name, const Numbers& values, std::size_t size) {
  require(values.size() == size, name, " has ", values.size(), " entries. Give ", size, ".");
  for (std::size_t i = 0; i < size; ++i) {
    require(std::isfinite(values[i]), name, "[", i, "] = ", values[i], ". Give a finite number.");
  }
}

void check_times(const char* name, const Numbers& times) {
  check_numbers(name, times, times.size());
  require(!times.empty() && times[0] == 0, name, " does not start today. Start it at 0.");
  for (std::size_t i = 1; i < times.size(); ++i) {
    require(times[i] > times[i - 1], name, "[", i, "] = ", times[i],
            " is not increasing. Sort it.");
  }
}

void check_model(const PlanInputs& in, const Numbers& accruals, const Numbers& shifts,
                 const Numbers& slopes) {
  const std::size_t rates = in.tenor.size() - 1;
  check_numbers("forwards", in.forwards, rates);
  check_numbers("accruals", accruals, rates);
  check_numbers("shifts", shifts, rates);
  check_numbers("slopes", slopes, rates);
  const auto [reversion, volatility] = in.variance;
  require(reversion >= 0 && reversion <= 100, "variance.mean_reversion = ", reversion,
          ". Give 0 to 100.");
  require(volatility >= 0 && volatility <= 10, "variance.volatility = ", volatility,
          ". Give 0 to 10.");
  require(in.slope > 0 && std::isfinite(in.slope), "slope = ", in.slope, ". Give more than 0.");
  require(in.power > 0 && in.power <= 1, "power = ", in.power, ". Give more than 0, at most 1.");
  require(in.epsilon >= 0 && in.epsilon < 1, "epsilon = ", in.epsilon, ". Give 0 to under 1.");
  for (std::size_t i = 0; i < rates; ++i) {
    require(accruals[i] > 0, "accruals[", i, "] = ", accruals[i], ". Give more than 0.");
    require(std::abs(in.forwards[i]) < 1, "forwards[", i, "] = ", in.forwards[i],
            " is probably in percent. Give a decimal.");
    require(slopes[i] > 0 || (slopes[i] < 0 && in.power == 1 && in.forwards[i] + shifts[i] < 0),
            "slopes[", i, "] = ", slopes[i],
            ". Give more than 0, or less for a rate that is below minus its shift.");
    require(slopes[i] * (in.forwards[i] + shifts[i]) >= 0 && 1 + accruals[i] * in.forwards[i] > 0,
            "forwards[", i, "] = ", in.forwards[i], " is below its shift. Give a larger shift.");
    require(in.power == 1 || shifts[i] == 0, "shifts[", i, "] = ", shifts[i],
            " needs power = 1. Give no shifts.");
  }
  require(in.factors >= 1 && in.factors <= static_cast<int>(rates), "factors = ", in.factors,
          ". Give 1 to ", rates, ".");
  check_times("times", in.times);
  require(in.times.back() <= in.tenor.back(), "times ends at ", in.times.back(),
          ", after the tenor. Extend the tenor.");
  for (double date : in.tenor) {
    require(date >= in.times.back() || std::binary_search(in.times.begin(), in.times.end(), date),
            "times leaves out the tenor date ", date, ". Add it.");
  }
  check_numbers("roots", in.roots, (in.times.size() - 1) * rates * in.factors);
}

template <class T>
std::vector<kernel::TimeInfo<T>> time_table(const PlanInputs& in) {
  const int rates = static_cast<int>(in.tenor.size()) - 1;
  std::vector<kernel::TimeInfo<T>> table;
  std::size_t portfolio = 0, row = 0;
  for (double t : in.times) {
    const auto after = std::upper_bound(in.tenor.begin(), in.tenor.end(), t);
    const int period = static_cast<int>(after - in.tenor.begin()) - 1;
    const int first_live = std::min(period + !in.arrears, rates);
    const int live = rates - first_live;
    const int factors = in.triangular || live == 0 ? std::min(in.factors, live) : in.factors;
    const double elapsed = period == rates ? 0 : (t - after[-1]) / (after[0] - after[-1]);
    const int time = static_cast<int>(table.size());
    const bool kept =
        in.kept_times.empty() || (row < in.kept_times.size() && in.kept_times[row] == time);
    table.push_back({period, first_live, factors, static_cast<int>(portfolio),
                     static_cast<int>(row), kept, T(elapsed)});
    row += kept;
    while (portfolio < in.portfolios.size() && in.portfolios[portfolio].time == time) ++portfolio;
  }
  require(portfolio == in.portfolios.size(), "portfolios[", portfolio,
          "].time is out of order or range. Give indices of times, in order.");
  require(row >= in.kept_times.size(), "kept_times[", row,
          "] is out of order or range. Give indices of times, in order.");
  table.push_back({rates, rates, 0, static_cast<int>(portfolio), static_cast<int>(row), 0, T(0)});
  return table;
}

template <class T>
std::vector<kernel::VarianceInfo<T>> variance_table(const PlanInputs& in) {
  const auto [reversion, volatility] = in.variance;
  std::vector<kernel::VarianceInfo<T>> table;
  for (std::size_t step = 1; step < in.times.size() && volatility > 0; ++step) {
    const double length = in.times[step] - in.times[step - 1];
    const double pull = -std::expm1(-reversion * length);
    const double spread = volatility * volatility * (pull > 0 ? pull / reversion : length);
    table.push_back({T(1 - pull), T(pull), T(spread * (1 - pull)), T(spread * pull / 2)});
  }
  return table;
}

template <class T>
void pack_roots(const PlanInputs& in, const Numbers& slopes,
                const std::vector<kernel::TimeInfo<T>>& times, int chunks, std::vector<T>& roots,
                std::vector<T>& half_variances) {
  const std::size_t rates = in.forwards.size(), steps = in.times.size() - 1;
  roots.assign(steps * chunks * rates * kChunk, T(0));
  half_variances.assign(steps * rates, T(0));
  for (std::size_t step = 0; step < steps; ++step) {
    const std::size_t first = times[step].first_live;
    for (std::size_t i = first; i < rates; ++i) {
      double variance = 0;
      for (std::size_t f = 0; f < static_cast<std::size_t>(in.factors); ++f) {
        const double given = in.roots[(step * rates + i) * in.factors + f];
        require(!in.triangular || f <= i - first || given == 0, "roots[", step, ", ", i, ", ", f,
                "] = ", given, " is above the diagonal. Set triangular = false.");
        // The variance is that of the rounded root, so that increments have mean zero.
        const T loading = T(given * slopes[i]);
        roots[((step * chunks + f / kChunk) * rates + i) * kChunk + f % kChunk] = loading;
        variance += double{loading} * loading;
      }
      half_variances[step * rates + i] = T(variance / 2);
    }
  }
}

template <class T>
std::vector<T> running_weights(const PlanInputs& in,
                               const std::vector<kernel::TimeInfo<T>>& times) {
  std::vector<T> table;
  for (const Portfolio& portfolio : in.portfolios) {
    check_numbers("a portfolio's weights", portfolio.weights, in.tenor.size());
    require(std::isfinite(portfolio.scale), "scale = ", portfolio.scale, ". Give a finite number.");
    double sum = 0;
    for (int date = 0; date < static_cast<int>(in.tenor.size()); ++date) {
      require(date >= times[portfolio.time].period || portfolio.weights[date] == 0, "weights[",
              date, "] = ", portfolio.weights[date],
              " is on a bond that has matured. Set it to 0.");
      sum += portfolio.weights[date];
      table.push_back(T(sum));
    }
  }
  return table;
}

// The last time first, and then the middles of ever shorter spans.
template <class T>
std::vector<kernel::BridgeInfo<T>> bridge_table(const Numbers& times) {
  const int steps = static_cast<int>(times.size()) - 1;
  if (steps == 0) return {};
  std::vector<kernel::BridgeInfo<T>> table{{0, steps, 0, 0, 0, T(std::sqrt(times[steps])), 0}};
  for (std::deque<std::pair<int, int>> spans{{0, steps}}; !spans.empty(); spans.pop_front()) {
    const auto [left, right] = spans.front();
    if (right - left < 2) continue;
    const int middle = (left + right) / 2;
    const double before = times[middle] - times[left], after = times[right] - times[middle];
    const double whole = before + after;
    table.push_back({left, middle, right, T(after / whole), T(before / whole),
                     T(std::sqrt(before * after / whole)), 0});
    spans.emplace_back(left, middle);
    spans.emplace_back(middle, right);
  }
  for (int step = 0; step < steps; ++step) {
    table[step].step_scale = T(1 / std::sqrt(times[step + 1] - times[step]));
  }
  return table;
}

std::vector<std::uint32_t> reversed_directions(const PlanInputs& in, int normals) {
  const std::size_t wanted = (in.times.size() - 1) * normals * kSobolBits;
  require(in.sobol_directions.empty() || in.sobol_directions.size() == wanted,
          "sobol_directions has ", in.sobol_directions.size(), " entries. Give ", wanted, ".");
  std::vector<std::uint32_t> table;
  for (std::uint32_t direction : in.sobol_directions) {
    std::uint32_t reversed = 0;
    for (int bit = 0; bit < kSobolBits; ++bit) reversed = reversed << 1 | (direction >> bit & 1);
    table.push_back(reversed);
  }
  return table;
}

// Calls f on each of the tables' pointers, always in this order.
template <class T, class F>
void each_pointer(kernel::Tables<T>& t, F f) {
  f(t.forwards), f(t.accruals), f(t.shifts), f(t.slopes), f(t.inverse_slopes);
  f(t.roots), f(t.half_variances), f(t.times), f(t.variance);
  f(t.portfolios), f(t.weights), f(t.bridge), f(t.directions);
}

// Copies the vectors into the block, and points the tables at them, in each_pointer's order.
template <class T, class... Vectors>
void fill_block(detail::PlanData<T>& data, const Vectors&... vectors) {
  const std::pair<const void*, std::size_t> parts[] = {
      {vectors.data(), vectors.size() * sizeof(vectors[0])}...};
  const auto words = [](std::size_t bytes) {
    return (bytes + sizeof(double) - 1) / sizeof(double);
  };
  data.block.resize((words(vectors.size() * sizeof(vectors[0])) + ...));
  double* place = data.block.data();
  const auto* part = parts;
  each_pointer(data.tables, [&](auto*& pointer) {
    if (part->second) std::memcpy(place, part->first, part->second);
    pointer = reinterpret_cast<std::remove_reference_t<decltype(pointer)>>(place);
    place += words((part++)->second);
  });
}

}  // namespace

template <class T>
kernel::Tables<T> detail::PlanData<T>::tables_at(const void* copy) const {
  kernel::Tables<T> moved = tables;
  each_pointer(moved, [&](auto*& pointer) {
    const auto offset = reinterpret_cast<const double*>(pointer) - block.data();
    pointer = reinterpret_cast<std::remove_reference_t<decltype(pointer)>>(
        static_cast<const double*>(copy) + offset);
  });
  return moved;
}

template <class T>
Plan<T>::Plan(const PlanInputs& in) {
  const int rates = static_cast<int>(in.tenor.size()) - 1;
  require(rates >= 1 && rates <= kMaxRates, "tenor has ", rates + 1, " dates. Give 2 to ",
          kMaxRates + 1, ".");
  check_times("tenor", in.tenor);
  Numbers accruals = in.accruals;
  if (accruals.empty()) {
    for (int i = 0; i < rates; ++i) accruals.push_back(in.tenor[i + 1] - in.tenor[i]);
  }
  const Numbers shifts = in.shifts.empty() ? Numbers(rates, 0.0) : in.shifts;
  Numbers slopes = in.slopes.empty() ? Numbers(rates, 1.0) : in.slopes;
  check_model(in, accruals, shifts, slopes);
  std::vector<T> inverse_slopes;
  for (double& slope : slopes) inverse_slopes.push_back(T(1) / T(slope *= in.slope));

  auto data = std::make_shared<detail::PlanData<T>>();
  kernel::Tables<T>& tables = data->tables;
  tables.rates = rates;
  tables.factors = in.factors;
  tables.chunks = (in.factors + kChunk - 1) / kChunk;
  tables.steps = static_cast<int>(in.times.size()) - 1;
  tables.triangular = in.triangular;
  tables.terminal = in.measure == Measure::terminal;
  tables.corrector = in.scheme == Scheme::predictor_corrector;
  tables.curved = in.power != 1;
  tables.stochastic = in.variance.volatility > 0;
  tables.power = T(in.power);
  tables.epsilon = T(std::max(in.epsilon, kLeastEpsilon));
  double numeraire = 1;
  for (int i = 0; i < rates; ++i) numeraire /= 1 + accruals[i] * in.forwards[i];
  tables.numeraire = T(numeraire);

  const auto times = time_table<T>(in);
  std::vector<T> roots, half_variances;
  pack_roots(in, slopes, times, tables.chunks, roots, half_variances);
  std::vector<kernel::PortfolioInfo<T>> portfolios;
  for (const Portfolio& p : in.portfolios) portfolios.push_back({T(p.scale), p.floored});
  const auto narrow = [](const Numbers& v) { return std::vector<T>(v.begin(), v.end()); };
  fill_block(*data, narrow(in.forwards), narrow(accruals), narrow(shifts), narrow(slopes),
             inverse_slopes, roots, half_variances, times, variance_table<T>(in), portfolios,
             running_weights(in, times), bridge_table<T>(in.times),
             reversed_directions(in, tables.normals()));

  data->has_sobol = !in.sobol_directions.empty() || tables.steps == 0;
  data->tape_length = 1;
  for (int step = 0; step < tables.steps; ++step) {
    data->tape_length += kernel::tape_entries(rates - times[step].first_live, times[step].factors);
  }
  data_ = std::move(data);
}

template <class T>
int Plan<T>::rates() const {
  return data_->tables.rates;
}

template <class T>
int Plan<T>::steps() const {
  return data_->tables.steps;
}

template <class T>
int Plan<T>::factors() const {
  return data_->tables.factors;
}

template <class T>
int Plan<T>::normals() const {
  return data_->tables.normals();
}

template struct detail::PlanData<float>;
template struct detail::PlanData<double>;
template class Plan<float>;
template class Plan<double>;

}  // namespace lmmcore
