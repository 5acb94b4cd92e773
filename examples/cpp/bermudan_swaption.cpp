// Prices an option that `Result.export` wrote, on fresh paths and with no Python.
//
//   bermudan_swaption FILE [MOVE_IN_BP [PATHS]]
#include <cstdio>
#include <exception>
#include <lmmcore/lmmcore.hpp>
#include <string>

int main(int count, char** arguments) try {
  if (count < 2 || count > 4) {
    std::fprintf(stderr, "usage: bermudan_swaption FILE [MOVE_IN_BP [PATHS]]\n");
    return 2;
  }
  const lmmcore::Bermudan option = lmmcore::Bermudan::load(arguments[1]);
  lmmcore::BermudanRun run;
  run.paths = count > 3 ? std::stoll(arguments[3]) : 1 << 18;
  run.forwards = option.forwards();
  for (double& forward : run.forwards) forward += count > 2 ? 1e-4 * std::stod(arguments[2]) : 0;

  const lmmcore::BermudanPrice found = option.price(run);
  std::printf("lower %.10g\nupper %.10g\n", found.lower.value, found.upper.value);
  std::printf("stderr %.3g %.3g\n", found.lower.standard_error, found.upper.standard_error);
  for (std::size_t rate = 0; rate < found.deltas.size(); ++rate) {
    const lmmcore::Estimate& delta = found.deltas[rate];
    std::printf("delta %zu %.8g %.3g\n", rate, delta.value, delta.standard_error);
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "bermudan_swaption: %s\n", error.what());
  return 1;
}
