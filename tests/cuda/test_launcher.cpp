// How the back end uses CUDA's runtime, seen from the emulator's side.
#include <future>

#include "device_array.hpp"
#include "emulator/runtime.hpp"
#include "tests/testing.hpp"

namespace lmmcore::testing {
namespace {

using emulator::probe;

struct Fixture {
  const Plan<float> plan{inputs_of({})};
  const Run<float> run = run_of<float>(5);
  std::vector<Array<float>> host = fields_of(plan, run);
  std::vector<DeviceArray<float>> fields{host.begin(), host.end()};
  const Outputs<float> outputs = views_of<float>(fields);
};

// The emulator ends the process if the upload, a kernel and the release could be out of order.
TEST(launcher, one_upload_serves_any_stream_and_nothing_waits) {
  Fixture f;
  const int handles = probe().handles;
  probe().calls.clear();
  {
    const DevicePlan<float> device(f.plan, 0, gpu::new_stream().get());
    for (int i = 0; i < 3; ++i) {
      const gpu::OwnedStream stream = gpu::new_stream();
      DevicePlan<float>(device).simulate(f.run, f.outputs, stream.get());
      CHECK(probe().last_stream == stream.get());
    }
  }
  auto& calls = probe().calls;
  CHECK(calls["cudaMemcpyAsync"] == 1 && calls["cudaLaunchKernel"] == 3);
  CHECK(calls["cudaMalloc"] + calls["cudaMemcpy"] + calls["cudaFree"] == 0);
  CHECK(probe().handles == handles);
}

TEST(launcher, a_device_with_no_memory_pools_gives_the_same) {
  Fixture expected, f;
  DevicePlan<float>(f.plan, 0, nullptr).simulate(f.run, expected.outputs, nullptr);
  const int handles = probe().handles;
  probe().memory_pools = false;
  DevicePlan<float>(f.plan, 0, gpu::new_stream().get())
      .simulate(f.run, f.outputs, gpu::new_stream().get());
  probe().memory_pools = true;
  CHECK(f.fields[0].download().values == expected.fields[0].download().values);
  CHECK(probe().handles == handles);
}

TEST(launcher, each_device_gives_the_same_and_the_current_one_is_kept) {
  Fixture first;
  cudaSetDevice(1);
  Fixture second;
  int current = -1;
  DevicePlan<float>(first.plan, 0, nullptr).simulate(first.run, first.outputs, nullptr);
  CHECK(cudaGetDevice(&current) == cudaSuccess && current == 1);
  cudaSetDevice(0);
  const DevicePlan<float> device(second.plan, 1, nullptr);
  device.simulate(second.run, second.outputs, nullptr);
  CHECK(cudaGetDevice(&current) == cudaSuccess && current == 0);
  CHECK(first.fields[0].download().values == second.fields[0].download().values);

  expect_error("forwards is on device 0. Give a buffer on device 1",
               [&] { device.simulate(first.run, first.outputs, nullptr); });
  expect_error<std::runtime_error>("CUDA could not launch", [&] {
    device.simulate(second.run, second.outputs, gpu::new_stream().get());
  });
  expect_error("device = 2. Give 0 to 1", [&] { DevicePlan<float>(first.plan, 2, nullptr); });
}

TEST(launcher, threads_share_a_plan) {
  Fixture expected;
  const DevicePlan<float> device(expected.plan, 0, nullptr);
  device.simulate(expected.run, expected.outputs, nullptr);
  std::vector<std::future<std::vector<float>>> callers;
  for (int i = 0; i < 4; ++i) {
    callers.push_back(std::async(std::launch::async, [&] {
      Fixture own;
      device.simulate(own.run, own.outputs, gpu::new_stream().get());
      return own.fields[0].download().values;
    }));
  }
  for (auto& caller : callers) CHECK(caller.get() == expected.fields[0].download().values);
}

TEST(launcher, any_failure_raises_with_cudas_message_and_leaks_nothing) {
  Fixture f;
  const int handles = probe().handles;
  for (const char* name :
       {"cudaGetDeviceCount", "cudaGetDevice", "cudaStreamCreateWithFlags", "cudaMallocAsync",
        "cudaMemcpyAsync", "cudaEventCreateWithFlags", "cudaEventRecord", "cudaStreamWaitEvent",
        "cudaPointerGetAttributes", "cudaDeviceGetAttribute", "cudaLaunchKernel"}) {
    probe().fail[name] = cudaErrorLaunchOutOfResources;
    expect_error<std::runtime_error>(cudaGetErrorString(cudaErrorLaunchOutOfResources), [&] {
      DevicePlan<float>(f.plan, 0, nullptr).simulate(f.run, f.outputs, nullptr);
    });
    CHECK(cudaGetLastError() == cudaSuccess && probe().handles == handles, name);
  }
}

TEST(launcher, bad_buffers_never_reach_a_kernel) {
  Fixture f;
  const DevicePlan<float> device(f.plan, 0, nullptr);
  DeviceArray<float> deltas({5, 7}), tape({2, device.tape_length()}), roots({3, 6, 21});
  Array<float> normals(5, 6, 3);
  const auto adjoint = [&](View<float> to_roots, View<float> scratch) {
    return [=, &f, &device, &deltas] {
      device.adjoint(f.run, {}, {deltas.view(), to_roots}, scratch, nullptr);
    };
  };
  probe().calls.clear();
  expect_error("forwards is in host memory",
               [&] { device.simulate(f.run, views_of<float>(f.host), nullptr); });
  expect_error("normals is in host memory",
               [&] { device.sobol_normals(f.run, normals.view(), nullptr); });
  expect_error("forwards has shape",
               [&] { device.simulate(run_of<float>(6), f.outputs, nullptr); });
  expect_error("tape is null", adjoint({}, {}));
  expect_error("tape has shape (5, 7, 1)", adjoint({}, deltas.view()));
  expect_error("gradients.roots has 3 groups. Give 2", adjoint(roots.view(), tape.view()));
  device.simulate(run_of<float>(0), {}, nullptr);
  CHECK(probe().calls["cudaLaunchKernel"] == 0);
}

void check_neighbours_store_side_by_side() {
  const auto &first = probe().stores[0], &second = probe().stores[1];
  CHECK(!first.empty() && first.size() == second.size());
  for (std::size_t i = 0; i < first.size(); ++i) {
    CHECK(second[i].address == static_cast<const char*>(first[i].address) + first[i].bytes, i);
  }
}

TEST(launcher, stores_coalesce) {
  Fixture f;
  const DevicePlan<float> device(f.plan, 0, nullptr);
  DeviceArray<float> normals({5, 6, 3}), deltas({5, 7}), roots({5, 6, 21, 0});
  DeviceArray<float> tape({5, device.tape_length()});
  device.simulate(f.run, f.outputs, nullptr);
  check_neighbours_store_side_by_side();
  device.sobol_normals(f.run, normals.view(), nullptr);
  check_neighbours_store_side_by_side();
  device.adjoint(f.run, views_of<const float>(std::as_const(f.fields)),
                 {deltas.view(), roots.view()}, tape.view(), nullptr);
  check_neighbours_store_side_by_side();
}

TEST(emulator, refuses_what_it_does_not_know) {
  const auto parse = [](const std::string& statement) {
    return emulator::parse(
        ".entry k(.param .align 8 .b8 p[8]) { .reg .b32 %r<3>; " + statement + " ret; }", "k");
  };
  CHECK(parse("add.s32 %r1, %r2, 1;").code.size() == 2);
  for (const char* statement :
       {"bar.sync 0;", "add.sat.s32 %r1, %r2, 1;", "atom.global.add.u32 %r1, [%r2], 1;",
        "mov.u32 %r1, %laneid;", "mov.u32 %r3, 0;", "mov.f32 %r1, 1.5;", "bra $missing;",
        ".shared .align 4 .b8 s[4];"}) {
    expect_error<std::runtime_error>("unknown PTX", [&] { parse(statement); });
  }
}

}  // namespace
}  // namespace lmmcore::testing
