// What each instruction set offers the dispatcher: the kernel over the run's paths [begin, end).
#pragma once

#include "kernel/tables.hpp"
#include "lmmcore/run.hpp"
#include "solver/tables.hpp"

namespace lmmcore {

// The widest block of paths, and its size in bytes. Ranges start at multiples of it.
inline constexpr int kBlockPaths = 64, kBlockBytes = 256;

template <class T>
struct Kernels {
  void (*simulate)(const kernel::Tables<T>&, const Run<T>&, const Outputs<T>&, std::int64_t begin,
                   std::int64_t end);
  void (*adjoint)(const kernel::Tables<T>&, const Run<T>&, const Outputs<const T>&,
                  const Gradients<T>&, std::int64_t begin, std::int64_t end, std::int64_t group,
                  void* tape);
  void (*sobol)(const kernel::Tables<T>&, const Run<T>&, const View<T>&, std::int64_t begin,
                std::int64_t end);
};

struct InstructionSet {
  const char* name;
  Kernels<float> floats;
  Kernels<double> doubles;
  const solver::Kernels* solver;
};

namespace baseline {
extern const InstructionSet kKernels;
extern const solver::Kernels kSolver;
}  // namespace baseline
namespace avx2 {
extern const InstructionSet kKernels;
extern const solver::Kernels kSolver;
}  // namespace avx2
namespace avx512 {
extern const InstructionSet kKernels;
extern const solver::Kernels kSolver;
}  // namespace avx512

}  // namespace lmmcore
