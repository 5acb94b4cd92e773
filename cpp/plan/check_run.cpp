// The kernel trusts its views, so every back end checks them here first.
#include <limits>

#include "plan/data.hpp"
#include "plan/require.hpp"

namespace lmmcore::detail {
namespace {

template <class T, class U>
Run<T> check_run(const Plan<T>& plan, Run<T> run, const Outputs<U>& outputs) {
  const kernel::Tables<T>& tables = plan.data().tables;
  if (run.last_time == -1) run.last_time = tables.steps;
  require(run.paths >= 0 && run.paths <= std::int64_t{1} << 36, "paths = ", run.paths,
          ". Give 0 to 2^36.");
  require(run.paths == 0 ||
              run.first_path <= std::numeric_limits<std::uint64_t>::max() - (run.paths - 1),
          "first_path = ", run.first_path, " runs past 2^64. Give a smaller one.");
  require(0 <= run.first_time && run.first_time <= run.last_time && run.last_time <= tables.steps,
          "first_time = ", run.first_time, " and last_time = ", run.last_time,
          ". Give them in order, from 0 to ", tables.steps, ".");
  require(run.first_time == 0 || run.curves.data, "first_time = ", run.first_time,
          " is not today. Give the curves at that time.");
  require(run.paths_per_curve >= 1, "paths_per_curve = ", run.paths_per_curve, ". Give 1 or more.");
  require(!tables.stochastic || !run.curves.data || run.variances.data,
          "variances is null. Give one for each curve.");
  require(!run.variances.data || tables.stochastic,
          "variances is given, and the plan has no variance factor. Leave it null.");
  require(tables.times[run.last_time].kept, "last_time = ", run.last_time,
          " is not among kept_times. Add it.");

  const int steps = run.last_time - run.first_time,
            rows = tables.time_row(run.first_time, run.last_time);
  const int portfolios = tables.times[run.last_time + 1].first_portfolio -
                         tables.times[run.first_time].first_portfolio;
  const std::int64_t curves = run.paths ? (run.paths - 1) / run.paths_per_curve + 1 : 0;
  check_view("curves", run.curves, curves, tables.rates, 1);
  check_view("variances", run.variances, curves, 1, 1);
  check_view("normals", run.normals, run.paths, steps, tables.normals());
  check_view("forwards", outputs.forwards, run.paths, rows + 1, tables.rates);
  check_view("deflators", outputs.deflators, run.paths, rows + 1, 1);
  check_view("shocks", outputs.shocks, run.paths, rows, tables.rates);
  check_view("increments", outputs.increments, run.paths, rows, tables.rates);
  check_view("values", outputs.values, run.paths, portfolios, 1);
  check_view("variance", outputs.variance, run.paths, steps + 1, 1);
  return run;
}

}  // namespace

template <class T>
Run<T> check_simulate(const Plan<T>& plan, Run<T> run, const Outputs<T>& outputs) {
  return check_run(plan, run, outputs);
}

template <class T>
Run<T> check_adjoint(const Plan<T>& plan, Run<T> run, const Outputs<const T>& seeds,
                     const Gradients<T>& gradients) {
  run = check_run(plan, run, seeds);
  require(gradients.forwards.data || run.paths == 0, "gradients.forwards is null. Give a buffer.");
  check_view("gradients.forwards", gradients.forwards, run.paths, plan.rates(), 1);
  check_view("gradients.shifts", gradients.shifts, run.paths, plan.rates(), 1);
  require(!gradients.shifts.data || !plan.data().tables.curved,
          "gradients.shifts needs power = 1. Leave it null.");
  check_view("gradients.roots", gradients.roots, gradients.roots.paths,
             run.last_time - run.first_time, plan.rates() * plan.factors());
  require(!gradients.roots.data || gradients.roots.paths >= 1,
          "gradients.roots has no groups. Give 1 or more.");
  return run;
}

template <class T>
Run<T> check_sobol(const Plan<T>& plan, Run<T> run, const View<T>& normals) {
  run = check_run(plan, run, Outputs<T>{});
  require(plan.data().has_sobol, "sobol_directions is empty. Build the plan with them.");
  require(run.first_time == 0 && run.last_time == plan.steps(), "first_time = ", run.first_time,
          " and last_time = ", run.last_time, " cut the bridge. Cover the whole plan.");
  require(normals.data || run.paths == 0 || plan.steps() == 0, "normals is null. Give a buffer.");
  check_view("normals", normals, run.paths, plan.steps(), plan.normals());
  return run;
}

#define LMMCORE_CHECKS(T)                                                        \
  template Run<T> check_simulate(const Plan<T>&, Run<T>, const Outputs<T>&);     \
  template Run<T> check_sobol(const Plan<T>&, Run<T>, const View<T>&);           \
  template Run<T> check_adjoint(const Plan<T>&, Run<T>, const Outputs<const T>&, \
                                const Gradients<T>&);
LMMCORE_CHECKS(float)
LMMCORE_CHECKS(double)

}  // namespace lmmcore::detail
