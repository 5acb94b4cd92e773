// What one call of the engine reads and writes. The engine borrows these buffers and owns none.
#pragma once

#include <cstdint>

namespace lmmcore {

// A strided array [path, major, minor], such as [path, time, rate]. Strides count elements.
// A null `data` means "not wanted". The engine is fastest when `path_stride` is 1.
template <class T>
struct View {
  T* data = nullptr;
  std::int64_t paths = 0, majors = 0, minors = 0;
  std::int64_t path_stride = 0, major_stride = 0, minor_stride = 0;
};

// A dense array in which paths are the fastest axis and `major` is the slowest.
template <class T>
constexpr View<T> dense(T* data, std::int64_t paths, std::int64_t majors, std::int64_t minors = 1) {
  return {data, paths, majors, minors, 1, paths * minors, paths};
}

// Which paths to simulate. A path depends on the seed and its number alone.
template <class T>
struct Run {
  std::int64_t paths = 0;
  std::uint64_t seed = 0;
  std::uint64_t first_path = 0;
  // The run covers the plan's times `first_time` to `last_time`; -1 is the plan's last.
  int first_time = 0;
  int last_time = -1;
  // [curve, rate, 1]: the curves at `first_time`, fixings included, each of which starts
  // `paths_per_curve` consecutive paths. Without them the run starts from today's curve.
  View<const T> curves;
  std::int64_t paths_per_curve = 1;
  // [path, step, Plan::normals()]: replaces the generator.
  View<const T> normals;
  // [curve, 1, 1]: the variance that goes with each curve. Needed if the plan has one.
  View<const T> variances{};
};

// Times, steps and portfolios count from the first that the run covers.
template <class T>
struct Outputs {
  View<T> forwards;    // [path, time, rate]
  View<T> deflators;   // [path, time, 1]: the numeraire today over the numeraire then
  View<T> shocks;      // [path, step, rate]: pseudo-root times normals
  View<T> increments;  // [path, step, rate]: each rate's move without its drift
  View<T> values;      // [path, portfolio, 1]: deflated
  // [path, time, 1], at every time, kept or not. It depends on no input that has a gradient.
  View<T> variance{};
};

// The gradient of the sum of the outputs, each entry weighted by its seed.
template <class T>
struct Gradients {
  // [path, rate, 1]: to each path's first curve. Overwritten.
  View<T> forwards;
  // [group, step, rate * factors + factor]: to the pseudo-roots. Added to, so zero it first and sum
  // it over groups afterwards. Groups run in parallel, and their number alone fixes the rounding.
  View<T> roots;
  // [path, rate, 1]: to the shifts, for a power of 1. Overwritten.
  View<T> shifts{};
};

}  // namespace lmmcore
