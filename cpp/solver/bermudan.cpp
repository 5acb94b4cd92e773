#include "lmmcore/bermudan.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "plan/require.hpp"
#include "solver/exported.hpp"

namespace lmmcore {
namespace {

using detail::require;

// No stream of Python's starts here, so no seed gives the paths that the networks were trained on.
constexpr std::uint64_t kFirstPath = std::uint64_t{32} << 58;
constexpr std::int64_t kEntriesAtOnce = 1 << 21;

class Mean {
 public:
  // Welford's update, which is exact for a constant.
  void add(double value) {
    const double step = value - mean_;
    mean_ += step / ++count_;
    squares_ += step * (value - mean_);
  }

  Estimate times(double scale) const {
    require(std::isfinite(squares_),
            "forwards gives values that are not finite. Give a nearer curve.");
    return {mean_ * scale, std::sqrt(squares_ / (count_ - 1) / count_) * std::abs(scale)};
  }

 private:
  double count_ = 0, mean_ = 0, squares_ = 0;
};

// [path, major, minor], with paths fastest.
struct Buffer {
  std::vector<float> values;
  View<float> view;

  Buffer(std::int64_t paths, std::int64_t majors, std::int64_t minors = 1)
      : values(paths * majors * minors) {
    if (!values.empty()) view = dense(values.data(), paths, majors, minors);
  }
  View<const float> read() const {
    return dense<const float>(view.data, view.paths, view.majors, view.minors);
  }
  float& operator()(std::int64_t path, int major) {
    return values[major * view.major_stride + path];
  }
};

}  // namespace

struct Bermudan::Data {
  PlanInputs inputs;
  solver::Solver networks;
  std::vector<float> weights;
  std::vector<double> boundary_error;
  double scale;  // the notional, negated if the other party exercises

  explicit Data(const solver::Arrays& arrays)
      : inputs(solver::plan_inputs(arrays)),
        networks(arrays),
        boundary_error(solver::array(arrays, "boundary_error", networks.shape().knots)),
        scale(solver::array(arrays, "notional", 1)[0]) {
    const std::vector<double>& given =
        solver::array(arrays, "network_weights", networks.weight_count());
    weights.assign(given.begin(), given.end());
    networks.emit(Plan<float>(inputs), {}, {}, {});  // on no paths, for its checks
  }

  void add(const Plan<float>& plan, const Run<float>& run, const CpuOptions& cpu, Mean (&bounds)[2],
           std::vector<Mean>& deltas) const {
    const solver::Shape& shape = networks.shape();
    const std::int64_t paths = run.paths;
    const int knots = shape.knots;
    Buffer features(paths, knots, shape.inputs), moves(paths, knots, shape.moves),
        normals(paths, knots, shape.normals);
    Buffer paces(paths, knots, shape.steps), surprises(paths, knots, shape.surprises());
    Buffer deflators(paths, knots), exercise(paths, knots + 1), continuation(paths, knots),
        found(paths, 2);
    networks.emit(plan, run,
                  {features.view,
                   moves.view,
                   normals.view,
                   deflators.view,
                   exercise.view,
                   {},
                   paces.view,
                   surprises.view},
                  cpu);
    networks.sweep(weights.data(),
                   {features.read(),
                    moves.read(),
                    normals.read(),
                    deflators.read(),
                    exercise.read(),
                    {},
                    paces.read(),
                    surprises.read()},
                   {continuation.view, {}, {}, found.view, {}}, cpu);
    for (int side = 0; side < 2; ++side) {
      for (std::int64_t path = 0; path < paths; ++path) bounds[side].add(found(path, side));
    }
    if (deltas.empty()) return;

    // With each path's stop held still. The boundary's known error is taken off first.
    Buffer stops(paths, (knots + 1) * solver::kSignals), to_forwards(paths, plan.rates());
    for (std::int64_t path = 0; path < paths; ++path) {
      int knot = 0;
      while (knot < knots &&
             exercise(path, knot) <=
                 continuation(path, knot) + boundary_error[knot] * deflators(path, knot))
        ++knot;
      stops(path, knot * solver::kSignals) = exercise(path, knot) > 0;
    }
    Outputs<const float> seeds;
    seeds.values = stops.read();
    adjoint(plan, run, seeds, {to_forwards.view, {}}, cpu);
    for (int rate = 0; rate < plan.rates(); ++rate) {
      for (std::int64_t path = 0; path < paths; ++path) deltas[rate].add(to_forwards(path, rate));
    }
  }
};

Bermudan Bermudan::load(const std::string& path) {
  try {
    return Bermudan(std::make_shared<const Data>(solver::read_exported(path)));
  } catch (const std::invalid_argument& error) {
    throw std::runtime_error(
        "'" + path + "' cannot be loaded: " + error.what() +
        " Give a whole file that Result.export wrote, with this release or an earlier one.");
  }
}

const std::vector<double>& Bermudan::tenor() const { return data_->inputs.tenor; }
const std::vector<double>& Bermudan::forwards() const { return data_->inputs.forwards; }

BermudanPrice Bermudan::price(const BermudanRun& given) const {
  require(given.paths >= 2 && given.paths <= std::int64_t{1} << 36, "paths = ", given.paths,
          ". Give 2 to 2^36.");
  PlanInputs inputs = data_->inputs;
  if (!given.forwards.empty()) inputs.forwards = given.forwards;
  const Plan<float> plan(inputs);
  const solver::Shape& shape = data_->networks.shape();
  const std::int64_t entries = (shape.knots + 1) * std::int64_t{shape.inputs + shape.moves +
                                                                shape.normals + shape.steps + 20};
  const std::int64_t at_once = std::max<std::int64_t>(kEntriesAtOnce / entries / 256, 1) * 256;

  Mean bounds[2];
  std::vector<Mean> deltas(given.deltas ? plan.rates() : 0);
  for (std::int64_t done = 0; done < given.paths; done += at_once) {
    Run<float> run;
    run.paths = std::min(at_once, given.paths - done), run.seed = given.seed,
    run.first_path = kFirstPath + done;
    data_->add(plan, run, given.cpu, bounds, deltas);
  }
  const bool sold = data_->scale < 0;
  BermudanPrice found{bounds[sold].times(data_->scale), bounds[!sold].times(data_->scale), {}};
  for (const Mean& delta : deltas) found.deltas.push_back(delta.times(data_->scale));
  return found;
}

}  // namespace lmmcore
