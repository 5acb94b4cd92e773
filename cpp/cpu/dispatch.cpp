// Choose an instruction set, and run its kernels.
#include <algorithm>
#include <memory>
#include <type_traits>

#include "cpu/threads.hpp"
#include "lmmcore/cpu.hpp"
#include "plan/data.hpp"
#include "plan/require.hpp"

namespace lmmcore {
namespace {

std::vector<const InstructionSet*> available() {
  std::vector<const InstructionSet*> sets;
#ifdef LMMCORE_HAS_X86_SETS
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    sets.push_back(&avx512::kKernels);
  }
  if (has_avx2) sets.push_back(&avx2::kKernels);
#endif
  sets.push_back(&baseline::kKernels);
  return sets;
}

template <class T>
const Kernels<T>& choose(const CpuOptions& options) {
  if constexpr (std::is_same_v<T, float>) {
    return detail::chosen_set(options).floats;
  } else {
    return detail::chosen_set(options).doubles;
  }
}

using detail::share;
using detail::task_count;
using detail::usable_threads;

}  // namespace

const InstructionSet& detail::chosen_set(const CpuOptions& options) {
  require(options.threads >= 1, "threads = ", options.threads, ". Give 1 or more.");
  const auto sets = available();
  const auto found = std::find_if(sets.begin(), sets.end(), [&](const InstructionSet* set) {
    return options.instruction_set.empty() || options.instruction_set == set->name;
  });
  require(found != sets.end(), "instruction_set = '", options.instruction_set,
          "' is not available here. Give one of instruction_sets(), such as baseline.");
  return **found;
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const InstructionSet* set : available()) names.emplace_back(set->name);
  return names;
}

template <class T>
void simulate(const Plan<T>& plan, const Run<T>& given, const Outputs<T>& outputs,
              const CpuOptions& options) {
  const Run<T> run = detail::check_simulate(plan, given, outputs);
  const Kernels<T>& kernels = choose<T>(options);
  const std::int64_t tasks = task_count(run.paths, options.threads);
  share(run.paths, tasks, usable_threads(options.threads, tasks),
        [&](std::int64_t begin, std::int64_t end, std::int64_t, int) {
          kernels.simulate(plan.data().tables, run, outputs, begin, end);
        });
}

template <class T>
void adjoint(const Plan<T>& plan, const Run<T>& given, const Outputs<const T>& seeds,
             const Gradients<T>& gradients, const CpuOptions& options) {
  const Run<T> run = detail::check_adjoint(plan, given, seeds, gradients);
  const Kernels<T>& kernels = choose<T>(options);
  const std::int64_t tasks =
      gradients.roots.data ? gradients.roots.paths : task_count(run.paths, options.threads);
  const int threads = usable_threads(options.threads, tasks);
  struct alignas(64) Entry {
    char bytes[kBlockBytes];
  };
  const std::int64_t length = plan.data().tape_length;
  const std::unique_ptr<Entry[]> tapes(new Entry[threads * length]);
  share(run.paths, tasks, threads,
        [&](std::int64_t begin, std::int64_t end, std::int64_t group, int thread) {
          kernels.adjoint(plan.data().tables, run, seeds, gradients, begin, end, group,
                          &tapes[thread * length]);
        });
}

template <class T>
void sobol_normals(const Plan<T>& plan, const Run<T>& given, const View<T>& normals,
                   const CpuOptions& options) {
  const Run<T> run = detail::check_sobol(plan, given, normals);
  const Kernels<T>& kernels = choose<T>(options);
  const std::int64_t tasks = task_count(run.paths, options.threads);
  share(run.paths, tasks, usable_threads(options.threads, tasks),
        [&](std::int64_t begin, std::int64_t end, std::int64_t, int) {
          kernels.sobol(plan.data().tables, run, normals, begin, end);
        });
}

#define LMMCORE_CPU(T)                                                                           \
  template void simulate(const Plan<T>&, const Run<T>&, const Outputs<T>&, const CpuOptions&);   \
  template void sobol_normals(const Plan<T>&, const Run<T>&, const View<T>&, const CpuOptions&); \
  template void adjoint(const Plan<T>&, const Run<T>&, const Outputs<const T>&,                  \
                        const Gradients<T>&, const CpuOptions&);
LMMCORE_CPU(float)
LMMCORE_CPU(double)

}  // namespace lmmcore
