// Trained networks' tables, checked, and the two calls that run them on the CPU.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "lmmcore/cpu.hpp"
#include "solver/tables.hpp"

namespace lmmcore::solver {

// Flat arrays by name. python/lmmcore/methods/bsde/fused.py gives them.
using Arrays = std::map<std::string, std::vector<double>>;

// Throws std::invalid_argument if it is missing, is not finite, or has another size than is given.
const std::vector<double>& array(const Arrays& arrays, const char* name, std::int64_t size = -1);
// Likewise, for a whole number within limits.
int whole_number(double value, const char* name, int least, int most);

// Immutable, and safe to share between threads. Both calls check every view's shape.
class Solver {
 public:
  explicit Solver(const Arrays& arrays);
  Solver(const Solver&) = delete;

  const Shape& shape() const { return tables_.shape; }
  std::int64_t weight_count() const { return std::int64_t{shape().knots} * Places(shape()).size; }

  void emit(const Plan<float>& plan, const Run<float>& run, const Batch<float>& out,
            const CpuOptions& options) const;
  void sweep(const float* weights, const Batch<const float>& batch, const Sweep& out,
             const CpuOptions& options) const;

 private:
  template <class T>
  void check(const Batch<T>& batch, std::int64_t paths) const;

  std::map<std::string, std::vector<float>> numbers_;
  Tables tables_{};
  int rates_ = 0;  // none if the features are made elsewhere
};

}  // namespace lmmcore::solver
