// Stands in for CUDA's runtime library, with two devices whose memory is the host's.
//
// It takes each kernel's PTX from the object that nvcc made, as the driver would, and runs it at
// once. It also keeps track of what the streams and events have put in order, and ends the process
// if a real device could have done the work in an order that breaks it.
//
//   LMMCORE_EMULATOR_TARGET        which PTX to run, such as sm_75; by default the first
//   LMMCORE_EMULATOR_HOST_BUFFERS  if set, host memory counts as every device's, for torch's sake
#include "runtime.hpp"

#include <cstdlib>
#include <cstring>
#include <iostream>
#include <mutex>
#include <optional>
#include <set>
#include <utility>

// The numbers of the operations that are certain to be complete at some point.
using Done = std::set<int>;

struct CUstream_st {
  int device;
  Done done;
};

struct CUevent_st {
  int device;
  Done done;
};

namespace emulator {
namespace {

struct Allocation {
  std::size_t bytes;
  int device;
  int written = 0;  // the last queued operation that allocated or copied to it
  Done uses;
};

struct Function {
  std::string_view module;
  std::string name;
  std::optional<Kernel> kernel;  // once launched
};

struct State {
  std::recursive_mutex mutex;
  Probe probe;
  std::map<const void*, Function> functions;
  std::map<const char*, Allocation> allocations;
  CUstream_st default_streams[kDevices] = {{0, {}}, {1, {}}};
  int operations = 0;
  Done awaited;  // by the host
  bool host_buffers = std::getenv("LMMCORE_EMULATOR_HOST_BUFFERS");
};

// Never destroyed, because plans may be freed as the process exits.
State& state() {
  static State* const only = new State;
  return *only;
}

thread_local int current_device = 0;
thread_local cudaError_t last_error = cudaSuccess;

[[noreturn]] void die(const std::string& message) {
  std::cerr << "emulator: " << message << std::endl;
  std::_Exit(70);
}

template <class F>
cudaError_t call(const char* name, F body) {
  const std::lock_guard lock(state().mutex);
  ++probe().calls[name];
  const auto planted = probe().fail.extract(name);
  try {
    const cudaError_t error = planted ? planted.mapped() : body();
    return error == cudaSuccess ? error : last_error = error;
  } catch (const std::exception& error) {
    die(error.what());
  }
}

CUstream_st& stream_of(cudaStream_t stream) {
  return stream ? *stream : state().default_streams[current_device];
}

int queue(cudaStream_t stream) {
  return *stream_of(stream).done.insert(++state().operations).first;
}

Allocation* holder_of(const void* address) {
  auto after = state().allocations.upper_bound(static_cast<const char*>(address));
  if (after == state().allocations.begin()) return nullptr;
  auto& [start, allocation] = *--after;
  return address < start + allocation.bytes ? &allocation : nullptr;
}

void use(const void* address, cudaStream_t stream, int operation) {
  Allocation* memory = holder_of(address);
  if (!memory && state().host_buffers) return;
  if (!memory || memory->device != current_device) die("an address is not on the current device");
  if (!memory->uses.insert(operation).second) return;
  if (memory->written && !stream_of(stream).done.count(memory->written)) {
    die("memory may be used before it is ready");
  }
}

cudaError_t allocate(void** address, std::size_t bytes, int device, int operation) {
  *address = std::memset(std::malloc(bytes), 0xff, bytes);
  state().allocations[static_cast<char*>(*address)] = {bytes, device, operation, {}};
  ++probe().handles;
  return cudaSuccess;
}

cudaError_t release(void* address) {
  if (!state().allocations.erase(static_cast<char*>(address))) return cudaErrorInvalidValue;
  std::free(address);
  --probe().handles;
  return cudaSuccess;
}

template <class Handle>
cudaError_t create(Handle** handle) {
  *handle = new Handle{current_device, {}};
  ++probe().handles;
  return cudaSuccess;
}

template <class Handle>
cudaError_t destroy(Handle* handle) {
  delete handle;
  --probe().handles;
  return cudaSuccess;
}

// With --no-compress, nvcc's "fat binary" holds each PTX module as a C string.
std::string_view ptx_in(const void* wrapper) {
  const char* binary = static_cast<const char* const*>(wrapper)[1];
  const auto* header = reinterpret_cast<const std::uint64_t*>(binary);
  const std::string_view all(binary + 16, header[1]);
  const char* target = std::getenv("LMMCORE_EMULATOR_TARGET");
  const std::size_t start = all.find(std::string(".target ") + (target ? target : ""));
  if (start == all.npos) die("the binary has no readable PTX for the target");
  return all.substr(start, all.find('\0', start) - start);
}

cudaError_t launch(Function& function, dim3 grid, dim3 block, void* argument, cudaStream_t stream) {
  if (!function.kernel) function.kernel = parse(function.module, function.name);
  if (grid.y * grid.z * block.y * block.z != 1) die("only one dimension is emulated");
  if (grid.x == 0 || grid.x > 0x7fffffff || block.x == 0 ||
      block.x > function.kernel->most_threads) {
    return cudaErrorInvalidConfiguration;
  }
  if (stream_of(stream).device != current_device) return cudaErrorInvalidResourceHandle;
  const int operation = queue(probe().last_stream = stream);
  // Backwards, so that a thread which writes over the next one's results is not covered up.
  for (std::uint64_t n = std::uint64_t{grid.x} * block.x; n-- > 0;) {
    if (n < 2) probe().stores[n].clear();
    run_thread(*function.kernel, argument, n / block.x, block.x, n % block.x,
               [&](const Access& access) {
                 use(access.address, stream, operation);
                 if (access.store && n < 2) probe().stores[n].push_back(access);
               });
  }
  return cudaSuccess;
}

}  // namespace

Probe& probe() { return state().probe; }

std::vector<std::string> kernels_never_launched() {
  std::vector<std::string> names;
  for (const auto& [_, function] : state().functions) {
    if (!function.kernel) names.push_back(function.name);
  }
  return names;
}

}  // namespace emulator

using namespace emulator;

// One function of the runtime, which a test can count and make fail.
#define RUNTIME(name, parameters, ...)        \
  cudaError_t name parameters {               \
    return call(#name, [&]() -> cudaError_t { \
      __VA_ARGS__;                            \
      return cudaSuccess;                     \
    });                                       \
  }

extern "C" {

// clang-format off
RUNTIME(cudaGetDeviceCount, (int* count), *count = kDevices)
RUNTIME(cudaGetDevice, (int* device), *device = current_device)
RUNTIME(cudaDeviceGetAttribute, (int* value, cudaDeviceAttr attribute, int),
  if (attribute != cudaDevAttrMemoryPoolsSupported) die("unknown attribute");
  *value = probe().memory_pools)
RUNTIME(cudaSetDevice, (int device),
  if (device < 0 || device >= kDevices) return cudaErrorInvalidDevice;
  current_device = device)

RUNTIME(cudaStreamCreateWithFlags, (cudaStream_t* stream, unsigned), return create(stream))
RUNTIME(cudaStreamDestroy, (cudaStream_t stream), return destroy(stream))
RUNTIME(cudaStreamSynchronize, (cudaStream_t stream),
  state().awaited.insert(stream_of(stream).done.begin(), stream_of(stream).done.end()))
RUNTIME(cudaEventCreateWithFlags, (cudaEvent_t* event, unsigned), return create(event))
RUNTIME(cudaEventDestroy, (cudaEvent_t event), return destroy(event))
RUNTIME(cudaEventRecord, (cudaEvent_t event, cudaStream_t stream),
  if (event->device != stream_of(stream).device) return cudaErrorInvalidResourceHandle;
  event->done = stream_of(stream).done)
RUNTIME(cudaStreamWaitEvent, (cudaStream_t stream, cudaEvent_t event, unsigned),
  stream_of(stream).done.insert(event->done.begin(), event->done.end()))

RUNTIME(cudaMallocAsync, (void** address, std::size_t bytes, cudaStream_t stream),
  if (!probe().memory_pools) return cudaErrorNotSupported;
  return allocate(address, bytes, stream_of(stream).device, queue(stream)))
RUNTIME(cudaMemcpyAsync, (void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                          cudaStream_t stream),
  if (kind != cudaMemcpyHostToDevice || !holder_of(to)) return cudaErrorInvalidValue;
  const int operation = queue(stream);
  use(std::memcpy(to, from, bytes), stream, operation);
  holder_of(to)->written = operation)
RUNTIME(cudaFreeAsync, (void* address, cudaStream_t stream),
  if (!holder_of(address)) return cudaErrorInvalidValue;
  for (int operation : holder_of(address)->uses) {
    if (!stream_of(stream).done.count(operation)) die("memory may be freed while it is in use");
  }
  return release(address))
RUNTIME(cudaPointerGetAttributes, (cudaPointerAttributes* found, const void* address),
  const Allocation* memory = holder_of(address);
  found->type = memory || state().host_buffers ? cudaMemoryTypeDevice : cudaMemoryTypeUnregistered;
  found->device = memory ? memory->device : current_device)

RUNTIME(cudaLaunchKernel, (const void* function, dim3 grid, dim3 block, void** arguments,
                           std::size_t, cudaStream_t stream),
  return launch(state().functions.at(function), grid, block, arguments[0], stream))

// For the tests' own buffers, and for a plan on a device with no memory pools.
RUNTIME(cudaMalloc, (void** address, std::size_t bytes),
  return allocate(address, bytes, current_device, 0))
RUNTIME(cudaFree, (void* address),
  if (const Allocation* memory = holder_of(address); memory && memory->written) {
    for (int operation : memory->uses) {
      if (!state().awaited.count(operation)) die("memory may be freed while it is in use");
    }
  }
  return release(address))
RUNTIME(cudaMemcpy, (void* to, const void* from, std::size_t bytes, cudaMemcpyKind),
  std::memcpy(to, from, bytes))
// clang-format on

cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }
const char* cudaGetErrorName(cudaError_t) { return "cudaErrorEmulated"; }
const char* cudaGetErrorString(cudaError_t error) {
  thread_local std::string text;
  return (text = "emulated error " + std::to_string(error)).c_str();
}

// What the code that nvcc generates calls before main.
void** __cudaRegisterFatBinary(void* wrapper) { return static_cast<void**>(wrapper); }
void __cudaRegisterFatBinaryEnd(void**) {}
void __cudaUnregisterFatBinary(void**) {}
void __cudaRegisterFunction(void** wrapper, const char* stub, char*, const char* name, int, uint3*,
                            uint3*, dim3*, dim3*, int*) {
  state().functions[stub] = {ptx_in(wrapper), name, {}};
}

// Only <<<...>>> would reach these. They are here so that the real runtime is not linked in.
cudaError_t __cudaPopCallConfiguration(dim3*, dim3*, std::size_t*, void*) { die("<<<...>>>"); }
cudaError_t __cudaGetKernel(cudaKernel_t*, const void*) { die("<<<...>>>"); }
cudaError_t __cudaLaunchKernel(cudaKernel_t, dim3, dim3, void**, std::size_t, cudaStream_t) {
  die("<<<...>>>");
}

}  // extern "C"
