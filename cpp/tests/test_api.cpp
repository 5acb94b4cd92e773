// The kernel trusts what it is given, so each check here stands between a caller and a wild write.
#include "tests/cases.hpp"
#include "tests/testing.hpp"

namespace lmmcore::testing {
namespace {

#define REFUSES(change, words)                     \
  {                                                \
    PlanInputs in = inputs_of({});                 \
    change;                                        \
    expect_error(words, [&] { Plan<float>{in}; }); \
  }

TEST(api, a_plan_names_the_field_at_fault) {
  REFUSES(in = {}, "tenor has 0 dates");
  REFUSES(in.tenor.resize(kMaxRates + 2), "tenor has 242 dates");
  REFUSES(in.tenor[0] = 0.1, "tenor does not start today");
  REFUSES(in.tenor[5] = in.tenor[4], "tenor[5]");
  REFUSES(in.forwards.pop_back(), "forwards has 6 entries. Give 7");
  REFUSES(in.forwards[2] = NAN, "forwards[2] = nan");
  REFUSES(in.forwards[2] = 3.5, "probably in percent");
  REFUSES(in.forwards[2] = -0.01, "below its shift");
  REFUSES(in.accruals.assign(7, 0), "accruals[0] = 0");
  REFUSES(in.shifts = {0.01}, "shifts has 1 entries");
  REFUSES((in.shifts.assign(7, 0.01), in.power = 0.5), "needs power = 1");
  REFUSES(in.slope = 0, "slope = 0");
  REFUSES(in.power = 1.5, "power = 1.5");
  REFUSES(in.epsilon = -1, "epsilon = -1");
  REFUSES(in.variance.volatility = -1, "variance.volatility = -1");
  REFUSES(in.variance.mean_reversion = NAN, "variance.mean_reversion = nan");
  REFUSES(in.variance.volatility = 1, "sobol_directions has");
  REFUSES(in.slopes = {1}, "slopes has 1 entries");
  REFUSES(in.slopes.assign(7, -1), "slopes[0] = -1");
  REFUSES(in.kept_times.assign(2, 3), "kept_times[1]");
  REFUSES(in.kept_times = {7}, "kept_times[0]");
  REFUSES(in.factors = 0, "factors = 0");
  REFUSES(in.factors = 8, "factors = 8");
  REFUSES(in.times.clear(), "times does not start today");
  REFUSES(in.times[2] += 0.01, "leaves out the tenor date");
  REFUSES(in.times.back() = 50, "after the tenor");
  REFUSES(in.roots.pop_back(), "roots has 125 entries. Give 126");
  REFUSES(in.roots[9] = INFINITY, "roots[9] = inf");
  REFUSES(in.triangular = true, "above the diagonal");
  REFUSES(in.portfolios[0].time = -1, "portfolios[0].time");
  REFUSES(in.portfolios[5].time = 7, "portfolios[5].time");
  REFUSES(in.portfolios[0].weights.pop_back(), "weights has 7 entries. Give 8");
  REFUSES(in.portfolios[5].weights[0] = 1, "has matured");
  REFUSES(in.portfolios[0].scale = NAN, "scale = nan");
  REFUSES(in.sobol_directions.pop_back(), "sobol_directions has");
}

#undef REFUSES
#define REFUSES(change, words)                                       \
  {                                                                  \
    Run<double> run = run_of<double>(10);                            \
    auto fields = fields_of(plan, run);                              \
    Outputs<double> out = views_of<double>(fields);                  \
    CpuOptions options;                                              \
    change;                                                          \
    expect_error(words, [&] { simulate(plan, run, out, options); }); \
  }

TEST(api, a_variance_and_kept_times_shape_a_run) {
  Case smile;
  smile.smile = true;
  PlanInputs in = inputs_of(smile);
  const Array<double> curves(10, 7, 1, 0.03), too_few(10, 6, 3);
  {
    const Plan<double> plan(in);
    REFUSES(run.curves = curves.view(), "variances is null");
    REFUSES(run.normals = too_few.view(), "Give (10, 6, 4)");
    REFUSES(run.variances = curves.view(), "variances has shape");
  }
  in.kept_times = {0, 2, 6};
  const Plan<double> plan(in);
  REFUSES(, "forwards has shape (10, 7, 7). Give (10, 3, 7)");
  REFUSES(run.last_time = 4, "not among kept_times");
}

TEST(api, a_run_names_the_field_at_fault) {
  const Plan<double> plan(inputs_of({}));
  const Array<double> wrong(10, 6, 2);
  REFUSES(run.paths = -1, "paths = -1");
  REFUSES(run.paths = 11, "forwards has shape (10, 7, 7). Give (11, 7, 7)");
  REFUSES(run.first_path = ~0ull, "runs past 2^64");
  REFUSES(run.first_time = -1, "first_time = -1");
  REFUSES(run.first_time = 2, "Give the curves");
  REFUSES(run.last_time = 7, "last_time = 7");
  REFUSES(run.paths_per_curve = 0, "paths_per_curve = 0");
  REFUSES(run.curves = wrong.view(), "curves has shape");
  REFUSES(run.normals = wrong.view(), "normals has shape");
  REFUSES(--out.deflators.majors, "deflators has shape");
  REFUSES(--out.shocks.minors, "shocks has shape");
  REFUSES(--out.increments.paths, "increments has shape");
  REFUSES(++out.values.majors, "values has shape");
  REFUSES(options.threads = 0, "threads = 0");
  REFUSES(options.instruction_set = "mmx", "instruction_set = 'mmx'");
}

TEST(api, gradients_and_sobol_normals_are_checked) {
  PlanInputs in = inputs_of({});
  const Plan<float> plan(in);
  Run<float> run = run_of<float>(10);
  Array<float> forwards(10, 7), wrong(10, 6), normals(10, 6, 3);
  expect_error("gradients.forwards is null", [&] { adjoint(plan, run, {}, {}); });
  expect_error("gradients.forwards has shape", [&] { adjoint(plan, run, {}, {wrong.view(), {}}); });
  expect_error("gradients.roots has shape",
               [&] { adjoint(plan, run, {}, {forwards.view(), wrong.view()}); });
  expect_error("normals is null", [&] { sobol_normals(plan, run, {}); });
  expect_error("normals has shape", [&] { sobol_normals(plan, run, wrong.view()); });
  in.sobol_directions.clear();
  expect_error("sobol_directions is empty",
               [&] { sobol_normals(Plan<float>(in), run, normals.view()); });
  run.last_time = 2;
  expect_error("cut the bridge", [&] { sobol_normals(plan, run, normals.view()); });
}

TEST(api, strides_are_honoured_and_gaps_left_alone) {
  const Plan<float> plan(inputs_of({}));
  const int paths = 37, times = 7, rates = 7, row = times * rates + 1;
  Array<float> expected(paths, times, rates);
  std::vector<float> padded(paths * row, -1);
  Outputs<float> out;
  out.forwards = expected.view();
  simulate(plan, run_of<float>(paths), out);
  out.forwards = {padded.data(), paths, times, rates, row, rates, 1};
  simulate(plan, run_of<float>(paths), out);
  for (int i = 0; i < paths * row; ++i) {
    const int path = i / row, entry = i % row;
    CHECK(padded[i] == (entry == row - 1 ? -1 : expected.values[entry * paths + path]), i);
  }
}

TEST(api, a_copy_of_a_plan_outlives_the_first) {
  auto first = std::make_unique<Plan<float>>(inputs_of({}));
  const auto expected = everything(*first, 5, {});
  const Plan<float> copy = *first;
  first.reset();
  CHECK(everything(copy, 5, {}) == expected);
}

TEST(api, a_device_that_is_not_there_is_an_error) {
  const CudaStatus status = cuda_status();
  const Plan<float> plan(inputs_of({}));
  const auto upload = [&] { DevicePlan<float>(plan, status.devices, nullptr); };
  CHECK(status.reason.empty() == (status.devices > 0));
  if (status.devices == 0) return expect_error<std::runtime_error>(status.reason, upload);
  expect_error("device = ", upload);
}

}  // namespace
}  // namespace lmmcore::testing
