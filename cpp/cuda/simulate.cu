#include "cuda/lanes.cuh"
#include "cuda/launch.hpp"
#include "kernel/evolve.hpp"
#include "lmmcore/plan.hpp"

namespace lmmcore::gpu {

// Unless told that one block at a time will do, ptxas spills rates to fit in a third.
template <class T, int Capacity, class Phi>
__global__ __launch_bounds__(kBlockThreads,
                             1) void simulate_kernel(const __grid_constant__ SimulateJob<T> job) {
  const std::int64_t path = thread_number();
  if (path >= job.run.paths) return;
  kernel::simulate_lanes<Phi>(Lanes<T, Capacity>{path}, job.tables, job.run, job.outputs);
}

template <class T, class Phi>
auto smallest_simulate_kernel(int rates) {
  if (rates <= 16) return simulate_kernel<T, 16, Phi>;
  // A double takes two registers, and 32 rates of them would take all that a thread has.
  if constexpr (sizeof(T) == 4) {
    if (rates <= kMostInRegisters) return simulate_kernel<T, kMostInRegisters, Phi>;
  }
  if (rates <= kMiddleCapacity) return simulate_kernel<T, kMiddleCapacity, Phi>;
  return simulate_kernel<T, kMaxRates, Phi>;
}

template <class T>
cudaError_t launch(const SimulateJob<T>& job, cudaStream_t stream) {
  const auto choose = job.tables.curved ? smallest_simulate_kernel<T, kernel::Curved<T, T>>
                                        : smallest_simulate_kernel<T, kernel::Displaced<T, T>>;
  return launch_threads(choose(job.tables.rates), job.run.paths, job, stream);
}

template cudaError_t launch(const SimulateJob<float>&, cudaStream_t);
template cudaError_t launch(const SimulateJob<double>&, cudaStream_t);

}  // namespace lmmcore::gpu
