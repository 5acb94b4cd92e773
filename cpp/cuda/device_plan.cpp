// Keep a plan's tables on a device, check each call, and queue its kernel.
#include "cuda/launch.hpp"
#include "cuda/runtime.hpp"
#include "lmmcore/cuda.hpp"
#include "plan/data.hpp"
#include "plan/require.hpp"

namespace lmmcore {

using detail::require;

// cudaFree would wait for the whole device, and the caller's streams may be gone by then. So the
// tables are freed in order on a stream of their own, which waits for every use of them. A device
// with no memory pools, such as a share of a virtual GPU, cannot do that, and the host waits.
class detail::DeviceTables {
 public:
  DeviceTables(const void* host, std::size_t bytes, int device, cudaStream_t stream)
      : device_(device) {
    const gpu::OnDevice current(device_);
    keeper_ = gpu::new_stream();
    gpu::check(cudaDeviceGetAttribute(&pooled_, cudaDevAttrMemoryPoolsSupported, device_),
               "inspect the device");
    gpu::check(pooled_ ? cudaMallocAsync(&memory_, bytes, stream) : cudaMalloc(&memory_, bytes),
               "allocate the plan");
    try {
      gpu::check(cudaMemcpyAsync(memory_, host, bytes, cudaMemcpyHostToDevice, stream),
                 "upload the plan");
      uploaded_ = gpu::mark(stream);
      gpu::wait(keeper_.get(), uploaded_);
    } catch (...) {
      release(stream);
      throw;
    }
  }

  ~DeviceTables() {
    try {
      const gpu::OnDevice current(device_);
      release(keeper_.get());
    } catch (const std::runtime_error&) {
      // CUDA has shut down or failed for good, and has taken the memory with it.
    }
  }

  const void* memory() const { return memory_; }

  template <class Job>
  void launch(const Job& job, Stream given) const {
    const auto stream = static_cast<cudaStream_t>(given);
    const gpu::OnDevice current(device_);
    check_buffers(job);
    if (job.run.paths == 0) return;  // CUDA refuses an empty grid
    gpu::wait(stream, uploaded_);
    gpu::check(gpu::launch(job, stream), "launch the kernel");
    gpu::wait(keeper_.get(), gpu::mark(stream));
  }

 private:
  void release(cudaStream_t after) const {
    if (pooled_) {
      cudaFreeAsync(memory_, after);
    } else {
      cudaStreamSynchronize(after);
      cudaFree(memory_);
    }
  }

  // A kernel that touched the wrong memory would fail later, and take the process's context with
  // it.
  void check_buffer(const char* name, const void* data) const {
    if (!data) return;
    cudaPointerAttributes found{};
    gpu::check(cudaPointerGetAttributes(&found, data), "inspect a buffer");
    require(found.type != cudaMemoryTypeUnregistered, name,
            " is in host memory. Give a buffer on device ", device_, ".");
    require(found.type != cudaMemoryTypeDevice || found.device == device_, name, " is on device ",
            found.device, ". Give a buffer on device ", device_, ".");
  }

  template <class T, class U>
  void check_buffers(const Run<T>& run, const Outputs<U>& outputs) const {
    check_buffer("curves", run.curves.data);
    check_buffer("normals", run.normals.data);
    check_buffer("variances", run.variances.data);
    check_buffer("forwards", outputs.forwards.data);
    check_buffer("deflators", outputs.deflators.data);
    check_buffer("shocks", outputs.shocks.data);
    check_buffer("increments", outputs.increments.data);
    check_buffer("values", outputs.values.data);
    check_buffer("variance", outputs.variance.data);
  }

  template <class T>
  void check_buffers(const gpu::SimulateJob<T>& job) const {
    check_buffers(job.run, job.outputs);
  }

  template <class T>
  void check_buffers(const gpu::AdjointJob<T>& job) const {
    check_buffers(job.run, job.seeds);
    check_buffer("gradients.forwards", job.gradients.forwards.data);
    check_buffer("gradients.roots", job.gradients.roots.data);
    check_buffer("gradients.shifts", job.gradients.shifts.data);
    check_buffer("tape", job.tape.data);
  }

  template <class T>
  void check_buffers(const gpu::SobolJob<T>& job) const {
    check_buffer("normals", job.normals.data);
  }

  int device_, pooled_ = 0;
  gpu::OwnedStream keeper_;
  gpu::Event uploaded_;
  void* memory_ = nullptr;
};

CudaStatus cuda_status() {
  int devices = 0;
  const cudaError_t error = cudaGetDeviceCount(&devices);
  if (error == cudaSuccess && devices > 0) return {LMMCORE_CUDA_ARCHITECTURES, devices, ""};
  cudaGetLastError();
  // The runtime gives the same error for a driver that is missing and for one that is old.
  const std::string remedy = error == cudaErrorInsufficientDriver
                                 ? "Install an NVIDIA driver for CUDA " +
                                       std::to_string(CUDART_VERSION / 1000) + " or later."
                                 : "Check nvidia-smi and CUDA_VISIBLE_DEVICES.";
  const cudaError_t cause = error == cudaSuccess ? cudaErrorNoDevice : error;
  return {LMMCORE_CUDA_ARCHITECTURES, 0,
          "no GPU was found: " + gpu::describe(cause) + ". " + remedy};
}

template <class T>
DevicePlan<T>::DevicePlan(const Plan<T>& plan, int device, Stream stream) : plan_(plan) {
  const CudaStatus status = cuda_status();
  if (status.devices == 0) throw std::runtime_error(status.reason);
  require(0 <= device && device < status.devices, "device = ", device, ". Give 0 to ",
          status.devices - 1, ".");
  tables_ = std::make_shared<const detail::DeviceTables>(
      plan.data().block.data(), plan.data().bytes(), device, static_cast<cudaStream_t>(stream));
}

template <class T>
void DevicePlan<T>::simulate(const Run<T>& run, const Outputs<T>& outputs, Stream stream) const {
  const gpu::SimulateJob<T> job{plan_.data().tables_at(tables_->memory()),
                                detail::check_simulate(plan_, run, outputs), outputs};
  tables_->launch(job, stream);
}

template <class T>
void DevicePlan<T>::sobol_normals(const Run<T>& run, const View<T>& normals, Stream stream) const {
  const gpu::SobolJob<T> job{plan_.data().tables_at(tables_->memory()),
                             detail::check_sobol(plan_, run, normals), normals};
  tables_->launch(job, stream);
}

template <class T>
void DevicePlan<T>::adjoint(const Run<T>& run, const Outputs<const T>& seeds,
                            const Gradients<T>& gradients, const View<T>& tape,
                            Stream stream) const {
  const gpu::AdjointJob<T> job{plan_.data().tables_at(tables_->memory()),
                               detail::check_adjoint(plan_, run, seeds, gradients), seeds,
                               gradients, tape};
  require(tape.data, "tape is null. Give a buffer.");
  require(tape.paths >= 1 && tape.majors == tape_length() && tape.minors == 1, "tape has shape (",
          tape.paths, ", ", tape.majors, ", ", tape.minors, "). Give (threads, ", tape_length(),
          ", 1), with 1 or more threads.");
  require(!gradients.roots.data || gradients.roots.paths == tape.paths, "gradients.roots has ",
          gradients.roots.paths, " groups. Give ", tape.paths,
          ", one for each thread of the tape.");
  tables_->launch(job, stream);
}

template <class T>
std::int64_t DevicePlan<T>::tape_length() const {
  return plan_.data().tape_length;
}

template class DevicePlan<float>;
template class DevicePlan<double>;

}  // namespace lmmcore
