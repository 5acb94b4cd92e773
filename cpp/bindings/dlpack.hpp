// Borrow a tensor's memory through a DLPack 1.x capsule. The capsule keeps its ownership, so it
// must outlive the view.
#pragma once

#include <dlpack/dlpack.h>
#include <pybind11/pybind11.h>

#include <cstdint>
#include <type_traits>

#include "lmmcore/run.hpp"
#include "plan/require.hpp"

namespace lmmcore::bindings {

inline constexpr int kHost = -1;  // as a device number

// A const T is read, and any other T is written. None gives a null view.
template <class T>
View<T> borrow(const char* name, pybind11::handle capsule, int device) {
  using detail::require;
  if (capsule.is_none()) return {};
  require(PyCapsule_IsValid(capsule.ptr(), "dltensor_versioned"), name,
          " is not a DLPack capsule. Give tensor.__dlpack__(max_version=(1, 0)).");
  const auto& shared = *static_cast<DLManagedTensorVersioned*>(
      PyCapsule_GetPointer(capsule.ptr(), "dltensor_versioned"));
  require(shared.version.major == 1, name, " uses DLPack ", shared.version.major, ". Give 1.");
  const DLTensor& tensor = shared.dl_tensor;
  require(tensor.dtype.code == kDLFloat && tensor.dtype.bits == 8 * sizeof(T) &&
              tensor.dtype.lanes == 1,
          name, " has the wrong dtype. Give float", 8 * sizeof(T), ".");
  const bool on_host =
      tensor.device.device_type == kDLCPU || tensor.device.device_type == kDLCUDAHost;
  require(device == kHost
              ? on_host
              : tensor.device.device_type == kDLCUDA && tensor.device.device_id == device,
          name, " is on another device than the plan. Move it there.");
  require(tensor.ndim == 2 || tensor.ndim == 3, name, " has ", tensor.ndim,
          " dimensions. Give 2 or 3.");

  std::int64_t shape[3] = {1, 1, 1}, strides[3] = {1, 1, 1}, compact = 1;
  for (int axis = tensor.ndim - 1; axis >= 0; --axis) {
    shape[axis] = tensor.shape[axis];
    strides[axis] = tensor.strides ? tensor.strides[axis] : compact;
    compact *= shape[axis];
  }
  if (compact == 0) return {};
  require(tensor.data, name, " has no memory. Give a real tensor.");
  if constexpr (!std::is_const_v<T>) {
    require(!(shared.flags & DLPACK_FLAG_BITMASK_READ_ONLY), name,
            " is read-only. Give a tensor to write to.");
    for (int axis = 0; axis < 3; ++axis) {
      require(shape[axis] == 1 || strides[axis] != 0, name,
              " is an expanded tensor, whose entries share memory. Give a dense one.");
    }
  }
  T* data = reinterpret_cast<T*>(static_cast<char*>(tensor.data) + tensor.byte_offset);
  return {data, shape[0], shape[1], shape[2], strides[0], strides[1], strides[2]};
}

}  // namespace lmmcore::bindings
