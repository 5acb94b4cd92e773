// A program written against the first release. It uses every public name, and builds structs by
// position, so a field that is renamed or moved stops it compiling. Never edit it to make it pass.
#include <lmmcore/lmmcore.hpp>

#include "testing.hpp"

namespace {

using namespace lmmcore;

static_assert(kMaxRates >= 240 && kSobolBits == 30);

template <class T>
void use_every_name() {
  const Portfolio bond{1, {0, 0, 1}, 2.0, false};
  const PlanInputs inputs{{0, 1, 2},     {0.03, 0.04},
                          {1, 1},        {0, 0},
                          1.0,           1.0,
                          0.0,           false,
                          {0, 1},        1,
                          {0, 0},        false,
                          Measure::spot, Scheme::predictor_corrector,
                          {bond},        std::vector<std::uint32_t>(kSobolBits, 1)};
  const auto name = [](const auto&...) {};
  name(bond.time, bond.weights, bond.scale, bond.floored, Measure::terminal, Scheme::euler);
  name(inputs.tenor, inputs.forwards, inputs.accruals, inputs.shifts, inputs.slope, inputs.power,
       inputs.epsilon, inputs.arrears, inputs.times, inputs.factors, inputs.roots,
       inputs.triangular, inputs.measure, inputs.scheme, inputs.portfolios,
       inputs.sobol_directions);
  const Plan<T> plan(inputs);
  CHECK(plan.rates() == 2 && plan.steps() == 1 && plan.factors() == 1);

  T value = 0, normal = 0, deltas[2] = {};
  const T weight = 1;
  const Run<T> run{1, 7, 0, 0, -1, {}, 1, {}};
  const View<T> view{&value, 1, 1, 1, 1, 1, 1};
  const Outputs<T> outputs{{}, {}, {}, {}, view};
  const Outputs<const T> seeds{{}, {}, {}, {}, dense(&weight, 1, 1)};
  const Gradients<T> gradients{dense(deltas, 1, 2, 1), {}};
  const CpuOptions options{1, instruction_sets().front()};
  name(run.paths, run.seed, run.first_path, run.first_time, run.last_time, run.curves,
       run.paths_per_curve, run.normals, options.threads, options.instruction_set);
  name(view.data, view.paths, view.majors, view.minors, view.path_stride, view.major_stride,
       view.minor_stride, gradients.forwards, gradients.roots);
  name(outputs.forwards, outputs.deflators, outputs.shocks, outputs.increments, outputs.values);

  simulate(plan, run, outputs);
  simulate(plan, run, outputs, options);
  adjoint(plan, run, seeds, gradients);
  sobol_normals(plan, run, dense(&normal, 1, 1));
  const double exact = 2 / 1.03 / 1.04;
  CHECK(std::abs(value - exact) < 1e-5 && std::abs(deltas[1] + exact / 1.04) < 1e-5);

  const CudaStatus status = cuda_status();
  name(status.architectures, status.devices, status.reason);
  name([&](Stream stream) {  // compiled, and not run
    const DevicePlan<T> device(plan, 0, stream);
    device.simulate(run, outputs, stream);
    device.sobol_normals(run, view, stream);
    device.adjoint(run, seeds, gradients, dense(&value, 1, device.tape_length()), stream);
  });
}

}  // namespace

TEST(released, first) {
  use_every_name<float>();
  use_every_name<double>();
}
