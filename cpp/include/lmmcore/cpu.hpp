// Run a plan on host buffers. Every function is thread-safe, and throws std::invalid_argument if a
// view's shape does not suit the run.
#pragma once

#include <string>
#include <vector>

#include "lmmcore/plan.hpp"
#include "lmmcore/run.hpp"

namespace lmmcore {

struct CpuOptions {
  int threads = 1;              // results do not depend on it
  std::string instruction_set;  // one of instruction_sets(); empty for the fastest
};

// Those that both this build and this processor have, fastest first.
std::vector<std::string> instruction_sets();

template <class T>
void simulate(const Plan<T>& plan, const Run<T>& run, const Outputs<T>& outputs,
              const CpuOptions& options = {});

// Simulates the run again, one block of paths at a time, and sweeps each block backwards.
template <class T>
void adjoint(const Plan<T>& plan, const Run<T>& run, const Outputs<const T>& seeds,
             const Gradients<T>& gradients, const CpuOptions& options = {});

// Fills normals[path, step, normal] for a whole run from scrambled Sobol points and a Brownian
// bridge. Each 2^30 path numbers have a scramble of their own.
template <class T>
void sobol_normals(const Plan<T>& plan, const Run<T>& run, const View<T>& normals,
                   const CpuOptions& options = {});

}  // namespace lmmcore
