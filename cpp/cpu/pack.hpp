// Several SIMD registers that act as one number. They hide the latency of each other's
// arithmetic, and share each loaded coefficient.
//
// This is compiled once for each instruction set, in a namespace LMMCORE_ISA of its own, so that
// the linker cannot give one set's code to another's caller.
#pragma once

#include <cstdint>
#include <type_traits>

#include "kernel/inline.hpp"

#ifdef __SSE2__
#include <immintrin.h>
#endif

namespace lmmcore::LMMCORE_ISA {

#if defined(__AVX512F__)
inline constexpr int kBytes = 64;
#elif defined(__AVX2__)
inline constexpr int kBytes = 32;
#else
inline constexpr int kBytes = 16;
#endif

template <class E, int Bytes = kBytes>
struct Register {
  typedef E Type __attribute__((vector_size(Bytes)));
};

// Written out, because a loop here makes the kernel several times slower to compile.
#define LMMCORE_EACH_PART(Result, expression)                                           \
  Result result;                                                                        \
  if constexpr (constexpr int p = 0; p < Result::kParts) result.part[p] = (expression); \
  if constexpr (constexpr int p = 1; p < Result::kParts) result.part[p] = (expression); \
  if constexpr (constexpr int p = 2; p < Result::kParts) result.part[p] = (expression); \
  if constexpr (constexpr int p = 3; p < Result::kParts) result.part[p] = (expression); \
  return result

#define LMMCORE_OPERATOR(op)                               \
  friend LMMCORE_INLINE Pack operator op(Pack a, Pack b) { \
    LMMCORE_EACH_PART(Pack, a.part[p] op b.part[p]);       \
  }

template <class E, int N>
struct Pack {
  using Vector = typename Register<E>::Type;
  static constexpr int kPerPart = kBytes / sizeof(E), kParts = N / kPerPart;
  static_assert(kParts >= 1 && kParts <= 4);
  Vector part[kParts];

  Pack() = default;
  LMMCORE_INLINE Pack(E value) : Pack(filled(value - Vector{})) {}
  static LMMCORE_INLINE Pack filled(Vector vector) { LMMCORE_EACH_PART(Pack, vector); }
  LMMCORE_INLINE E get(int i) const { return part[i / kPerPart][i % kPerPart]; }
  LMMCORE_INLINE void set(int i, E value) { part[i / kPerPart][i % kPerPart] = value; }

  LMMCORE_OPERATOR(+)
  LMMCORE_OPERATOR(-)
  LMMCORE_OPERATOR(*)
  LMMCORE_OPERATOR(&)
  LMMCORE_OPERATOR(|)
  LMMCORE_OPERATOR(^)
  friend LMMCORE_INLINE Pack operator<<(Pack a, int n) { LMMCORE_EACH_PART(Pack, a.part[p] << n); }
  friend LMMCORE_INLINE Pack operator>>(Pack a, int n) { LMMCORE_EACH_PART(Pack, a.part[p] >> n); }
};

using Floats = Register<float>::Type;
using Doubles = Register<double>::Type;
using Words = Register<std::uint32_t>::Type;

#if defined(__AVX512F__)

// An estimate and Newton's steps cost less than a division of this width. (The masked forms spare
// GCC a false warning.)
LMMCORE_INLINE Floats inverse(Floats x) {
  const Floats guess = _mm512_maskz_rcp14_ps(0xffff, x);
  return guess + guess * (1.0f - x * guess);
}
LMMCORE_INLINE Doubles inverse(Doubles x) {
  const Doubles guess = _mm512_maskz_rcp14_pd(0xff, x), error = 1.0 - x * guess;
  const Doubles better = guess + guess * error;
  return better + better * (error * error);
}
LMMCORE_INLINE Floats smaller(Floats a, Floats b) { return _mm512_maskz_min_ps(0xffff, a, b); }
LMMCORE_INLINE Floats larger(Floats a, Floats b) { return _mm512_maskz_max_ps(0xffff, a, b); }
LMMCORE_INLINE Doubles smaller(Doubles a, Doubles b) { return _mm512_maskz_min_pd(0xff, a, b); }
LMMCORE_INLINE Doubles larger(Doubles a, Doubles b) { return _mm512_maskz_max_pd(0xff, a, b); }
LMMCORE_INLINE Floats root(Floats x) { return _mm512_maskz_sqrt_ps(0xffff, x); }
LMMCORE_INLINE Doubles root(Doubles x) { return _mm512_maskz_sqrt_pd(0xff, x); }
LMMCORE_INLINE bool some_less(Floats a, Floats b) { return _mm512_cmplt_ps_mask(a, b); }
LMMCORE_INLINE bool some_less(Doubles a, Doubles b) { return _mm512_cmplt_pd_mask(a, b); }
LMMCORE_INLINE void wide_product(Words a, std::uint32_t m, Words& high, Words& low) {
  const __m512i by = _mm512_set1_epi32(m), x = __m512i(a);
  const __m512i even = _mm512_maskz_mul_epu32(0xff, x, by);
  const __m512i odd = _mm512_maskz_mul_epu32(0xff, _mm512_maskz_srli_epi64(0xff, x, 32), by);
  high = Words(_mm512_mask_shuffle_epi32(odd, 0x5555, even, _MM_PERM_DDBB));
  low = Words(_mm512_mask_shuffle_epi32(even, 0xaaaa, odd, _MM_PERM_CCAA));
}

#else

template <class V>
LMMCORE_INLINE V inverse(V x) {
  return 1 / x;
}

#if defined(__SSE2__)

#if defined(__AVX2__)
#define LMMCORE_X86(name) _mm256_##name
using Integers = __m256i;
#else
#define LMMCORE_X86(name) _mm_##name
using Integers = __m128i;
#endif
LMMCORE_INLINE Floats smaller(Floats a, Floats b) { return LMMCORE_X86(min_ps)(a, b); }
LMMCORE_INLINE Floats larger(Floats a, Floats b) { return LMMCORE_X86(max_ps)(a, b); }
LMMCORE_INLINE Doubles smaller(Doubles a, Doubles b) { return LMMCORE_X86(min_pd)(a, b); }
LMMCORE_INLINE Doubles larger(Doubles a, Doubles b) { return LMMCORE_X86(max_pd)(a, b); }
LMMCORE_INLINE Floats root(Floats x) { return LMMCORE_X86(sqrt_ps)(x); }
LMMCORE_INLINE Doubles root(Doubles x) { return LMMCORE_X86(sqrt_pd)(x); }
template <class V>
LMMCORE_INLINE bool some_less(V a, V b) {
  return LMMCORE_X86(movemask_epi8)(Integers(a < b));
}
LMMCORE_INLINE void wide_product(Words a, std::uint32_t m, Words& high, Words& low) {
  using Pairs = Register<std::uint64_t>::Type;
  const Integers by = LMMCORE_X86(set1_epi32)(m);
  const auto even = Pairs(LMMCORE_X86(mul_epu32)(Integers(a), by));
  const auto odd = Pairs(LMMCORE_X86(mul_epu32)(Integers(Pairs(a) >> 32), by));
  high = Words((even >> 32) | (odd & 0xffffffff00000000));
  low = Words((even & 0xffffffff) | (odd << 32));
}

#else

template <class V>
LMMCORE_INLINE V smaller(V a, V b) {
  return a < b ? a : b;
}
template <class V>
LMMCORE_INLINE V larger(V a, V b) {
  return a > b ? a : b;
}
template <class V>
LMMCORE_INLINE V root(V x) {
  for (unsigned i = 0; i < kBytes / sizeof(x[0]); ++i) x[i] = __builtin_sqrt(x[i]);
  return x;
}
template <class V>
LMMCORE_INLINE bool some_less(V a, V b) {
  const auto halves = Register<std::uint64_t>::Type(a < b);
  return halves[0] | halves[1];
}
LMMCORE_INLINE void wide_product(Words a, std::uint32_t m, Words& high, Words& low) {
  using Wide = Register<std::uint64_t, 2 * kBytes>::Type;
  high = __builtin_convertvector(__builtin_convertvector(a, Wide) * std::uint64_t{m} >> 32, Words);
  low = a * m;
}

#endif
#endif

template <class E, int N>
LMMCORE_INLINE Pack<E, N> minimum(Pack<E, N> a, Pack<E, N> b) {
  LMMCORE_EACH_PART(decltype(a), smaller(a.part[p], b.part[p]));
}

template <class E, int N>
LMMCORE_INLINE Pack<E, N> maximum(Pack<E, N> a, Pack<E, N> b) {
  LMMCORE_EACH_PART(decltype(a), larger(a.part[p], b.part[p]));
}

template <class E, int N>
LMMCORE_INLINE Pack<E, N> reciprocal(Pack<E, N> a) {
  LMMCORE_EACH_PART(decltype(a), inverse(a.part[p]));
}

template <class E, int N>
LMMCORE_INLINE Pack<E, N> if_less(Pack<E, N> a, Pack<E, N> b, Pack<E, N> yes, Pack<E, N> no) {
  LMMCORE_EACH_PART(decltype(a), a.part[p] < b.part[p] ? yes.part[p] : no.part[p]);
}

template <class E, int N>
LMMCORE_INLINE bool any_less(Pack<E, N> a, Pack<E, N> b) {
  bool found = false;
  for (int p = 0; p < a.kParts; ++p) found |= some_less(a.part[p], b.part[p]);
  return found;
}

template <class Bits>
LMMCORE_INLINE Bits lane_numbers() {
  constexpr std::uint32_t kCounting[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  Words first;
  __builtin_memcpy(&first, kCounting, kBytes);
  LMMCORE_EACH_PART(Bits, first + p * Bits::kPerPart);
}

template <class E, int N>
LMMCORE_INLINE Pack<E, N> square_root(Pack<E, N> a) {
  LMMCORE_EACH_PART(decltype(a), root(a.part[p]));
}

template <class E, int N>
LMMCORE_INLINE auto to_bits(Pack<E, N> a) {
  using Bits = Pack<std::conditional_t<sizeof(E) == 4, std::uint32_t, std::uint64_t>, N>;
  LMMCORE_EACH_PART(Bits, typename Bits::Vector(a.part[p]));
}

template <class E, int N>
LMMCORE_INLINE auto from_bits(Pack<E, N> a) {
  using Real = Pack<std::conditional_t<sizeof(E) == 4, float, double>, N>;
  LMMCORE_EACH_PART(Real, typename Real::Vector(a.part[p]));
}

// Reads the words as signed.
template <class E, int N>
LMMCORE_INLINE void from_integer(Pack<std::uint32_t, N> words, Pack<E, N>& real) {
  using Signed = typename Register<std::int32_t, kBytes * 4 / sizeof(E)>::Type;
  for (int p = 0; p < real.kParts; ++p) {
    Signed piece;
    __builtin_memcpy(&piece, reinterpret_cast<const char*>(&words) + p * sizeof piece,
                     sizeof piece);
    real.part[p] = __builtin_convertvector(piece, typename Pack<E, N>::Vector);
  }
}

template <int N>
LMMCORE_INLINE void multiply_wide(Pack<std::uint32_t, N> a, std::uint32_t m,
                                  Pack<std::uint32_t, N>& high, Pack<std::uint32_t, N>& low) {
  for (int p = 0; p < a.kParts; ++p) wide_product(a.part[p], m, high.part[p], low.part[p]);
}

// Adds the upper half of a register to its lower half until 16 bytes are left.
template <class E, int Bytes>
LMMCORE_INLINE typename Register<E, 16>::Type fold(typename Register<E, Bytes>::Type whole) {
  if constexpr (Bytes == 16) {
    return whole;
  } else {
    typename Register<E, Bytes / 2>::Type halves[2];
    __builtin_memcpy(halves, &whole, Bytes);
    return fold<E, Bytes / 2>(halves[0] + halves[1]);
  }
}

template <class E, int N>
LMMCORE_INLINE E sum_of_lanes(Pack<E, N> a) {
  for (int p = 1; p < a.kParts; ++p) a.part[0] += a.part[p];
  const auto few = fold<E, kBytes>(a.part[0]);
  if constexpr (sizeof(E) == 4) {
    return (few[0] + few[2]) + (few[1] + few[3]);
  } else {
    return few[0] + few[1];
  }
}

}  // namespace lmmcore::LMMCORE_ISA
