// What each PTX instruction does, after NVIDIA's "Parallel Thread Execution ISA".
#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <map>
#include <memory>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include "ptx.hpp"

namespace emulator {
namespace {

using Table = std::map<std::string, Operation>;
using std::int32_t, std::int64_t, std::uint32_t, std::uint64_t;

// A value lies in its register's low bytes.
template <class T>
T get(const Instruction& in, const Thread& thread, int operand) {
  T value;
  std::memcpy(&value, &thread.registers[in.operands[operand]], sizeof value);
  return value;
}

template <>
bool get<bool>(const Instruction& in, const Thread& thread, int operand) {
  return thread.registers[in.operands[operand]] & 1;
}

// An integer is extended by its sign, as a load into a wider register requires.
template <class T>
void put(const Instruction& in, Thread& thread, int operand, T value) {
  uint64_t bits = 0;
  if constexpr (std::is_integral_v<T>) {
    bits = static_cast<uint64_t>(value);
  } else {
    std::memcpy(&bits, &value, sizeof value);
  }
  thread.registers[in.operands[operand]] = bits;
}

template <class Result, class... Arguments, std::size_t... I>
Operation compute(Result (*f)(Arguments...), std::index_sequence<I...>) {
  return [f](const Instruction& in, Thread& thread) {
    put(in, thread, 0, f(get<Arguments>(in, thread, I + 1)...));
  };
}

// The first operand takes f of the others. The function's signature gives their types.
template <class Result, class... Arguments>
Operation compute(Result (*f)(Arguments...)) {
  return compute(f, std::index_sequence_for<Arguments...>{});
}

// AddressSanitizer sees this access as the host's own.
template <class T>
Operation transfer(int count, bool store, bool global) {
  return [=](const Instruction& in, Thread& thread) {
    const uint64_t address = get<uint64_t>(in, thread, store ? 0 : count) + in.offset;
    if (address % (count * sizeof(T))) throw std::runtime_error("misaligned address");
    T* place = reinterpret_cast<T*>(address);
    for (int i = 0; i < count; ++i) {
      if (store) {
        place[i] = get<T>(in, thread, 1 + i);
      } else {
        put(in, thread, i, place[i]);
      }
    }
    if (global) thread.on_global({place, count * sizeof(T), store});
  };
}

template <class T>
void add_any(Table& table, const std::string& type) {
  for (const auto& [count, vector] : {std::pair{1, ""}, {2, ".v2"}, {4, ".v4"}}) {
    table["ld.param" + (vector + type)] = transfer<T>(count, false, false);
    table["ld.local" + (vector + type)] = transfer<T>(count, false, false);
    table["st.local" + (vector + type)] = transfer<T>(count, true, false);
    table["ld.global" + (vector + type)] = transfer<T>(count, false, true);
    table["st.global" + (vector + type)] = transfer<T>(count, true, true);
  }
  table["mov" + type] = compute(+[](T a) { return a; });
  table["selp" + type] = compute(+[](T a, T b, bool first) { return first ? a : b; });
  table["setp.eq" + type] = compute(+[](T a, T b) { return a == b; });
  table["setp.ne" + type] = compute(+[](T a, T b) { return a < b || a > b; });
  table["setp.lt" + type] = compute(+[](T a, T b) { return a < b; });
  table["setp.le" + type] = compute(+[](T a, T b) { return a <= b; });
  table["setp.gt" + type] = compute(+[](T a, T b) { return a > b; });
  table["setp.ge" + type] = compute(+[](T a, T b) { return a >= b; });
}

template <class T>
void add_real(Table& table, const std::string& type) {
  add_any<T>(table, type);
  table["add" + type] = compute(+[](T a, T b) { return a + b; });
  table["sub" + type] = compute(+[](T a, T b) { return a - b; });
  table["mul" + type] = compute(+[](T a, T b) { return a * b; });
  table["neg" + type] = compute(+[](T a) { return -a; });
  table["min" + type] = compute(+[](T a, T b) { return std::fmin(a, b); });
  table["max" + type] = compute(+[](T a, T b) { return std::fmax(a, b); });
  table["fma.rn" + type] = compute(+[](T a, T b, T c) { return std::fma(a, b, c); });
  table["div.rn" + type] = compute(+[](T a, T b) { return a / b; });
  table["rcp.rn" + type] = compute(+[](T a) { return 1 / a; });
  table["sqrt.rn" + type] = compute(+[](T a) { return std::sqrt(a); });
  table["cvt.rn" + type + ".s32"] = compute(+[](int32_t a) { return static_cast<T>(a); });
  // The unordered comparisons are true of NaN.
  table["setp.neu" + type] = compute(+[](T a, T b) { return a != b; });
  table["setp.leu" + type] = compute(+[](T a, T b) { return !(a > b); });
  table["setp.geu" + type] = compute(+[](T a, T b) { return !(a < b); });
}

// Sums and products wrap around, which C++ promises only of unsigned numbers.
template <class T>
void add_integer(Table& table, const std::string& type) {
  using U = uint64_t;
  static constexpr uint32_t kBits = 8 * sizeof(T);
  add_any<T>(table, type);
  table["add" + type] = compute(+[](U a, U b) { return T(a + b); });
  table["sub" + type] = compute(+[](U a, U b) { return T(a - b); });
  table["neg" + type] = compute(+[](U a) { return T(0 - a); });
  table["mul.lo" + type] = compute(+[](U a, U b) { return T(a * b); });
  table["mad.lo" + type] = compute(+[](U a, U b, U c) { return T(a * b + c); });
  table["min" + type] = compute(+[](T a, T b) { return T(std::min(a, b)); });
  table["max" + type] = compute(+[](T a, T b) { return T(std::max(a, b)); });
  table["div" + type] = compute(+[](T a, T b) {
    if (b == 0) throw std::runtime_error("division by zero");
    return T(a / b);
  });
  table["shr" + type] =
      compute(+[](T a, uint32_t n) { return n < kBits ? T(a >> n) : T(a >> (kBits - 1) >> 1); });
}

template <class T>
void add_bits(Table& table, const std::string& type) {
  add_any<T>(table, type);
  table["and" + type] = compute(+[](T a, T b) { return T(a & b); });
  table["or" + type] = compute(+[](T a, T b) { return T(a | b); });
  table["xor" + type] = compute(+[](T a, T b) { return T(a ^ b); });
  table["not" + type] = compute(+[](T a) { return T(~a); });
  table["shl" + type] = compute(+[](T a, uint32_t n) { return T(n < 8 * sizeof a ? a << n : 0); });
}

void add_mixed_widths(Table& table) {
  table["mul.wide.s32"] = compute(+[](int32_t a, int32_t b) { return int64_t{a} * b; });
  table["mul.wide.u32"] = compute(+[](uint32_t a, uint32_t b) { return uint64_t{a} * b; });
  table["mul.hi.u32"] = compute(+[](uint32_t a, uint32_t b) { return uint64_t{a} * b >> 32; });
  table["cvt.s32.s8"] = compute(+[](std::int8_t a) { return a; });
  table["cvt.s64.s32"] = compute(+[](int32_t a) { return a; });
  table["cvt.u64.u32"] = table["cvt.u32.u64"] = table["mov.u32"];
  table["cvt.u32.u16"] = table["mov.u16"];
  table["cvta.to.global.u64"] = table["mov.u64"];
  table["mov.b64.join"] = compute(+[](uint32_t low, uint64_t high) { return high << 32 | low; });
  table["mov.b64.split"] = [](const Instruction& in, Thread& thread) {
    const auto whole = get<uint64_t>(in, thread, 2);
    put(in, thread, 0, uint32_t(whole));
    put(in, thread, 1, uint32_t(whole >> 32));
  };
  table["shf.l.wrap.b32"] = compute(+[](uint32_t low, uint64_t high, uint32_t n) {
    return (high << 32 | low) << (n & 31) >> 32;
  });
  table["brev.b32"] = compute(+[](uint32_t a) {
    uint32_t reversed = 0;
    for (int bit = 0; bit < 32; ++bit) reversed = reversed << 1 | (a >> bit & 1);
    return reversed;
  });
}

Table make_table() {
  Table table;
  add_real<float>(table, ".f32");
  add_real<double>(table, ".f64");
  add_any<std::int8_t>(table, ".s8");
  add_any<std::uint8_t>(table, ".u8");
  add_integer<std::int16_t>(table, ".s16");
  add_integer<std::uint16_t>(table, ".u16");
  add_integer<int32_t>(table, ".s32");
  add_integer<uint32_t>(table, ".u32");
  add_integer<int64_t>(table, ".s64");
  add_integer<uint64_t>(table, ".u64");
  add_bits<std::uint16_t>(table, ".b16");
  add_bits<uint32_t>(table, ".b32");
  add_bits<uint64_t>(table, ".b64");
  add_mixed_widths(table);
  table["mov.pred"] = compute(+[](bool a) { return a; });
  table["not.pred"] = compute(+[](bool a) { return !a; });
  table["and.pred"] = compute(+[](bool a, bool b) { return a && b; });
  table["or.pred"] = compute(+[](bool a, bool b) { return a || b; });
  table["xor.pred"] = compute(+[](bool a, bool b) { return a != b; });
  table["bra"] = [](const Instruction& in, Thread& thread) { thread.next = in.offset; };
  table["bra.uni"] = table["bra"];
  table["ret"] = [](const Instruction&, Thread& thread) {
    thread.next = std::numeric_limits<std::size_t>::max();
  };
  return table;
}

}  // namespace

const Operation& operation_named(const std::string& name) {
  static const Table table = make_table();
  const auto found = table.find(name);
  if (found == table.end()) throw std::runtime_error("unknown PTX: " + name);
  return found->second;
}

void run_thread(const Kernel& kernel, const void* argument, unsigned block, unsigned block_size,
                unsigned index, const std::function<void(const Access&)>& on_global) {
  // Blocks of exactly the declared sizes, so that AddressSanitizer knows where they end.
  const auto* bytes = static_cast<const unsigned char*>(argument);
  const std::vector<unsigned char> arguments(bytes, bytes + kernel.argument_bytes);
  std::vector<unsigned char> local(kernel.local_bytes, 0xff);
  std::vector<uint64_t> registers = kernel.registers;
  registers[kThreadIndex] = index;
  registers[kBlockIndex] = block;
  registers[kBlockSize] = block_size;
  registers[kArguments] = reinterpret_cast<uint64_t>(arguments.data());
  registers[kLocalMemory] = reinterpret_cast<uint64_t>(local.data());

  Thread thread{registers.data(), 0, on_global};
  while (thread.next < kernel.code.size()) {
    const Instruction& in = kernel.code[thread.next++];
    if ((registers[in.guard] & 1) == in.wanted) (*in.operation)(in, thread);
  }
}

}  // namespace emulator
