#include <future>

#include "tests/cases.hpp"
#include "tests/testing.hpp"

namespace lmmcore::testing {
namespace {

TEST(threads, their_number_changes_no_bit) {
  for (const bool smile : {false, true}) {
    Case c;
    c.smile = smile;
    const Plan<float> plan(inputs_of(c));
    const auto expected = everything(plan, 1003, {1, ""});
    for (int threads : {2, 3, 7}) CHECK(everything(plan, 1003, {threads, ""}) == expected, threads);
  }
}

TEST(threads, callers_share_a_plan_and_build_their_own) {
  const auto inputs = [](int caller) { return inputs_of({5 + caller, 2, 3, Local(caller % 4)}); };
  const Plan<double> shared(inputs_of({}));
  const auto work = [&](int caller) {
    const CpuOptions options{1 + caller % 2, ""};
    return std::pair(everything(shared, 300 + caller, options),
                     everything(Plan<double>(inputs(caller)), 300, options));
  };
  std::vector<std::future<decltype(work(0))>> callers;
  for (int caller = 0; caller < 8; ++caller) {
    callers.push_back(std::async(std::launch::async, work, caller));
  }
  for (int caller = 0; caller < 8; ++caller) CHECK(callers[caller].get() == work(caller), caller);
}

TEST(threads, the_callers_denormal_numbers_survive) {
  everything(Plan<float>(inputs_of({})), 40, {});
  volatile float tiny = 1e-38f;
  tiny = tiny / 16;
  CHECK(tiny > 0);
}

}  // namespace
}  // namespace lmmcore::testing
