// Read what python/lmmcore/pricing/export.py writes. docs/cpp.md has the format.
#pragma once

#include "solver/solver.hpp"

namespace lmmcore::solver {

// Each throws std::invalid_argument.
Arrays read_exported(const std::string& path);
PlanInputs plan_inputs(const Arrays& arrays);

}  // namespace lmmcore::solver
