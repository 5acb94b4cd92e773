// What tests can ask of the stand-in for CUDA's runtime.
#pragma once

#include <cuda_runtime_api.h>

#include <map>
#include <string>
#include <vector>

#include "ptx.hpp"

namespace emulator {

inline constexpr int kDevices = 2;

struct Probe {
  std::map<std::string, int> calls;         // by the function's name
  std::map<std::string, cudaError_t> fail;  // the next call of each returns this
  std::vector<Access> stores[2];            // of the last launch's first two threads
  cudaStream_t last_stream = nullptr;       // of the last launch
  int handles = 0;                          // allocations, streams and events now alive
  bool memory_pools = true;
};

Probe& probe();

std::vector<std::string> kernels_never_launched();

}  // namespace emulator
