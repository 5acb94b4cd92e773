// An option that was trained in Python, and written by `Result.export`. It runs on the CPU.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "lmmcore/cpu.hpp"

namespace lmmcore {

struct Estimate {
  double value = 0, standard_error = 0;
};

struct BermudanRun {
  std::int64_t paths = 1 << 16;  // at least 2
  std::uint64_t seed = 0;
  std::vector<double> forwards{};  // today's curve; empty for the one that it was trained on
  bool deltas = true;
  CpuOptions cpu{};  // results do not depend on its threads
};

// In the currency of the notional. The bounds hold on any curve, and part as it moves further.
struct BermudanPrice {
  Estimate lower, upper;
  std::vector<Estimate> deltas;  // to each forward, with the volatilities held
};

// Immutable, cheap to copy, and safe to share between threads.
class Bermudan {
 public:
  // Throws std::runtime_error if the file is missing, damaged, foreign or of a later version.
  static Bermudan load(const std::string& path);

  const std::vector<double>& tenor() const;
  const std::vector<double>& forwards() const;

  // On paths that training never saw. Throws std::invalid_argument, naming the field at fault.
  BermudanPrice price(const BermudanRun& run = {}) const;

 private:
  struct Data;
  explicit Bermudan(std::shared_ptr<const Data> data) : data_(std::move(data)) {}
  std::shared_ptr<const Data> data_;
};

}  // namespace lmmcore
