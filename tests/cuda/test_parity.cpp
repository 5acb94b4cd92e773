// The CUDA back end against the CPU engine. This links to CUDA's runtime or to the emulator.
#include <iostream>

#include "cuda/launch.hpp"
#include "device_array.hpp"
#include "tests/testing.hpp"

#ifdef LMMCORE_EMULATED
#include "emulator/runtime.hpp"
#endif

namespace lmmcore::testing {
namespace {

// Over a block, and not a multiple of it or of a warp.
constexpr int kPaths = gpu::kBlockThreads + 3;

// Over each array's largest entry: about 200 roundings of a float, and 4,000 of a double.
template <class T>
constexpr double kTolerance = sizeof(T) == 4 ? 2e-5 : 1e-12;

enum class Source { philox, sobol, later_curves };

template <class T>
void check_close(const char* name, const std::vector<T>& found, const std::vector<T>& expected) {
  const double error = relative_error(found, expected);
  CHECK(error < kTolerance<T>, name, "float", 8 * sizeof(T), error);
  static double worst = 0;
  if (error > worst)
    std::cout << "  worst float" << 8 * sizeof(T) << ": " << (worst = error) << '\n';
}

template <class T>
std::vector<T> sum_of_groups(const Array<T>& groups) {
  std::vector<T> sums(groups.majors * groups.minors);
  for (std::size_t i = 0; i < groups.values.size(); ++i) sums[i / groups.paths] += groups.values[i];
  return sums;
}

template <class T>
void compare(const Case& c, int paths, Source source, int threads) {
  const Plan<T> plan(inputs_of(c));
  const DevicePlan<T> device(plan, 0, nullptr);
  Run<T> run = run_of<T>(paths), device_run = run;

  Array<T> normals(paths, plan.steps(), plan.normals()), curves((paths + 2) / 3, c.rates);
  DeviceArray<T> device_normals(normals), device_curves(curves.randomise(0.01, 0.05));
  Array<T> variances(curves.paths, 1);
  const DeviceArray<T> device_variances(variances.randomise(0, 2));
  if (source == Source::sobol) {
    sobol_normals(plan, run, normals.view());
    device.sobol_normals(run, device_normals.view(), nullptr);
    check_close("normals", device_normals.download().values, normals.values);
    run.normals = std::as_const(normals).view();
    device_run.normals = std::as_const(device_normals).view();
  } else if (source == Source::later_curves) {
    run.first_time = 3, run.last_time = 5, run.paths_per_curve = 3;
    device_run = run;
    run.curves = std::as_const(curves).view();
    device_run.curves = std::as_const(device_curves).view();
    if (c.smile) {
      run.variances = std::as_const(variances).view();
      device_run.variances = device_variances.view();
    }
  }

  auto fields = fields_of(plan, run);
  std::vector<DeviceArray<T>> device_fields(fields.begin(), fields.end());
  simulate(plan, run, views_of<T>(fields));
  device.simulate(device_run, views_of<T>(device_fields), nullptr);
  for (std::size_t i = 0; i < fields.size(); ++i) {
    check_close(kFieldNames[i], device_fields[i].download().values, fields[i].values);
  }

  for (Array<T>& seed : fields) seed.randomise(-1, 1);
  const std::vector<DeviceArray<T>> device_seeds(fields.begin(), fields.end());
  const std::int64_t steps = fields[2].majors, entries = c.rates * c.factors;
  Array<T> to_forwards(paths, c.rates), to_roots(1, steps, entries, 0);
  DeviceArray<T> device_to_forwards(to_forwards), device_to_roots({threads, steps, entries, 0});
  DeviceArray<T> tape({threads, device.tape_length()});
  Array<T> to_shifts(paths, c.rates, 1, 0);
  DeviceArray<T> device_to_shifts(to_shifts);
  const auto if_displaced = [&](View<T> view) {
    return c.local == Local::displaced ? view : View<T>{};
  };
  adjoint(plan, run, views_of<const T>(std::as_const(fields)),
          {to_forwards.view(), to_roots.view(), if_displaced(to_shifts.view())});
  device.adjoint(
      device_run, views_of<const T>(device_seeds),
      {device_to_forwards.view(), device_to_roots.view(), if_displaced(device_to_shifts.view())},
      tape.view(), nullptr);
  check_close("forwards' gradient", device_to_forwards.download().values, to_forwards.values);
  check_close("shifts' gradient", device_to_shifts.download().values, to_shifts.values);
  check_close("roots' gradient", sum_of_groups(device_to_roots.download()), to_roots.values);
}

void compare_both(const Case& c, int paths, Source source, int threads) {
  try {
    compare<float>(c, paths, source, threads);
    compare<double>(c, paths, source, threads);
  } catch (const Failure& failure) {
    CHECK(false, failure.message, "with rates, factors, local, measure, scheme, source:", c.rates,
          c.factors, int(c.local), int(c.measure), int(c.scheme), int(source));
  }
}

TEST(parity, each_variant) {
  for (Local local : {Local::lognormal, Local::displaced, Local::cev, Local::lcev}) {
    for (Measure measure : {Measure::spot, Measure::terminal}) {
      for (Scheme scheme : {Scheme::predictor_corrector, Scheme::euler}) {
        compare_both({5, 5, 5, local, measure, scheme}, kPaths, Source::philox, kPaths);
        compare_both({5, 2, 2, local, measure, scheme, true}, kPaths, Source::sobol, 50);
        compare_both({7, 5, 3, local, measure, scheme}, 37, Source::later_curves, 40);
      }
    }
  }
}

TEST(parity, stochastic_variance) {
  for (Local local : {Local::displaced, Local::lcev}) {
    for (Measure measure : {Measure::spot, Measure::terminal}) {
      const Scheme scheme = Scheme::predictor_corrector;
      compare_both({5, 5, 5, local, measure, scheme, false, true}, 37, Source::sobol, 20);
      compare_both({5, 2, 4, local, measure, scheme, true, true}, kPaths, Source::philox, 50);
      compare_both({7, 5, 3, local, measure, scheme, false, true}, 37, Source::later_curves, 40);
    }
  }
}

// Both sides of each kernel's capacity. The smaller ones are run to their last rate's fixing.
TEST(parity, each_size) {
  for (int rates : {1, 16, 17, 32, 33, 64, 65, kMaxRates}) {
    const int periods = rates <= 33 ? rates : 2;
    compare_both({rates, rates, periods, Local::displaced}, 3, Source::philox, 2);
    compare_both({rates, std::min(rates, 6), periods, Local::cev, Measure::terminal}, 3,
                 Source::sobol, 2);
    compare_both({rates, 1, 1, Local::lognormal, Measure::terminal, Scheme::euler, true}, kPaths,
                 Source::philox, kPaths - 1);
  }
#ifdef LMMCORE_EMULATED
  const auto missed = emulator::kernels_never_launched();
  CHECK(missed.empty(), missed.empty() ? "" : missed[0]);
#endif
}

// As a pricing asks: one output, no root gradients, and here with paths as the slowest axis.
TEST(parity, values_alone_with_other_strides) {
  const Plan<double> plan(inputs_of({}));
  const DevicePlan<double> device(plan, 0, nullptr);
  const Run<double> run = run_of<double>(kPaths);
  const auto by_path = [](auto view) {
    view.path_stride = view.majors, view.major_stride = 1;
    return view;
  };
  Array<double> values(kPaths, 6), deltas(kPaths, 7);
  DeviceArray<double> device_values(values), device_deltas(deltas), tape({9, device.tape_length()});
  simulate(plan, run, {{}, {}, {}, {}, by_path(values.view())});
  device.simulate(run, {{}, {}, {}, {}, by_path(device_values.view())}, nullptr);
  check_close("values", device_values.download().values, values.values);
  adjoint(plan, run, {{}, {}, {}, {}, by_path(std::as_const(values).view())},
          {by_path(deltas.view()), {}});
  device.adjoint(run, {{}, {}, {}, {}, by_path(std::as_const(device_values).view())},
                 {by_path(device_deltas.view()), {}}, by_path(tape.view()), nullptr);
  check_close("deltas", device_deltas.download().values, deltas.values);
}

}  // namespace
}  // namespace lmmcore::testing
