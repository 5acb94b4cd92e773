// A plan's tables in one block of memory, and the checks that every back end makes of a run.
#pragma once

#include <cstddef>
#include <vector>

#include "kernel/tables.hpp"
#include "lmmcore/plan.hpp"
#include "lmmcore/run.hpp"
#include "plan/require.hpp"

namespace lmmcore::detail {

template <class T>
struct PlanData {
  std::vector<double> block;  // doubles only for their alignment
  kernel::Tables<T> tables;   // points into `block`
  std::int64_t tape_length;
  bool has_sobol;

  std::size_t bytes() const { return block.size() * sizeof(double); }
  // The tables of a copy of `block`, which may be on a device.
  kernel::Tables<T> tables_at(const void* copy) const;
};

template <class V>
void check_view(const char* name, const V& view, std::int64_t paths, std::int64_t majors,
                std::int64_t minors) {
  require(!view.data || (view.paths == paths && view.majors == majors && view.minors == minors),
          name, " has shape (", view.paths, ", ", view.majors, ", ", view.minors, "). Give (",
          paths, ", ", majors, ", ", minors, ").");
}

// Each returns the run with `last_time` filled in, or throws std::invalid_argument.
template <class T>
Run<T> check_simulate(const Plan<T>& plan, Run<T> run, const Outputs<T>& outputs);

template <class T>
Run<T> check_adjoint(const Plan<T>& plan, Run<T> run, const Outputs<const T>& seeds,
                     const Gradients<T>& gradients);

template <class T>
Run<T> check_sobol(const Plan<T>& plan, Run<T> run, const View<T>& normals);

}  // namespace lmmcore::detail
