// Compiled once for each instruction set. Use nothing from the standard library here: the linker
// could keep this file's copy of it for the whole program.
#include "cpu/kernels.hpp"

#include "cpu/lanes.hpp"
#include "kernel/adjoint.hpp"
#include "kernel/sobol.hpp"

namespace lmmcore::LMMCORE_ISA {
namespace {

using kernel::Tables;

template <class T>
using Displaced = kernel::Displaced<T, typename Lanes<T>::Real>;
template <class T>
using Curved = kernel::Curved<T, typename Lanes<T>::Real>;

template <class T, class F>
void each_block(std::int64_t begin, std::int64_t end, F f) {
  constexpr int kWidth = Lanes<T>::kWidth;
  static_assert(kBlockPaths % kWidth == 0 && sizeof(typename Lanes<T>::Real) <= kBlockBytes);
  for (std::int64_t path = begin; path < end; path += kWidth) {
    f(Lanes<T>{path, static_cast<int>(end - path < kWidth ? end - path : kWidth)});
  }
}

// Arguments come by value, so that the compiler knows that no store changes them.
template <class Phi, class T>
__attribute__((noinline)) void simulate_block(const Lanes<T> lanes, const Tables<T> tables,
                                              const Run<T> run, const Outputs<T> out) {
  kernel::simulate_lanes<Phi>(lanes, tables, run, out);
}

template <class Phi, class T>
__attribute__((noinline)) void adjoint_block(const Lanes<T> lanes, const Tables<T> tables,
                                             const Run<T> run, const Outputs<const T> seeds,
                                             const Gradients<T> gradients) {
  kernel::adjoint_lanes<Phi>(lanes, tables, run, seeds, gradients);
}

template <class T>
void simulate(const Tables<T>& tables, const Run<T>& run, const Outputs<T>& out, std::int64_t begin,
              std::int64_t end) {
  const auto block = tables.curved ? simulate_block<Curved<T>, T> : simulate_block<Displaced<T>, T>;
  each_block<T>(begin, end, [&](Lanes<T> lanes) { block(lanes, tables, run, out); });
}

template <class T>
void adjoint(const Tables<T>& tables, const Run<T>& run, const Outputs<const T>& seeds,
             const Gradients<T>& gradients, std::int64_t begin, std::int64_t end,
             std::int64_t group, void* tape) {
  const auto block = tables.curved ? adjoint_block<Curved<T>, T> : adjoint_block<Displaced<T>, T>;
  each_block<T>(begin, end, [&](Lanes<T> lanes) {
    lanes.group = group;
    lanes.tape = static_cast<typename Lanes<T>::Real*>(tape);
    block(lanes, tables, run, seeds, gradients);
  });
}

template <class T>
void sobol(const Tables<T>& tables, const Run<T>& run, const View<T>& normals, std::int64_t begin,
           std::int64_t end) {
  each_block<T>(begin, end,
                [&](Lanes<T> lanes) { kernel::sobol_lanes(lanes, tables, run, normals); });
}

}  // namespace

#define LMMCORE_QUOTE(name) #name
#define LMMCORE_NAME(name) LMMCORE_QUOTE(name)

const InstructionSet kKernels = {LMMCORE_NAME(LMMCORE_ISA),
                                 {simulate<float>, adjoint<float>, sobol<float>},
                                 {simulate<double>, adjoint<double>, sobol<double>},
                                 &kSolver};

}  // namespace lmmcore::LMMCORE_ISA
