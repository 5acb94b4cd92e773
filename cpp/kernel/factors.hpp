// Shock and drift in one sweep over the rates, with the pseudo-root A:
//   x_i = sum_f A_if * (z_f + sum_{j <= i} A_jf * g_j),
//   g_j = pace * tau_j * phi(L_j) / (1 + tau_j * L_j).
// That is the spot measure. In the terminal measure the inner sum starts from minus its total.
#pragma once

#include "kernel/functions.hpp"
#include "kernel/philox.hpp"
#include "kernel/tables.hpp"
#include "lmmcore/run.hpp"

namespace lmmcore::kernel {

template <int N>
struct Width {
  static constexpr int value = N;
};

// Calls f(width, first factor, first rate that loads on it, roots[rate, kChunk]) for each chunk.
template <class B, class T, class F>
LMMCORE_INLINE void each_chunk(const Tables<T>& tables, int step, F f) {
  const TimeInfo<T>& now = tables.times[step];
  for (int factor = 0; factor < now.factors; factor += kChunk) {
    const T* roots =
        tables.roots + (std::int64_t{step} * tables.chunks * kChunk + factor) * tables.rates;
    const int first = now.first_live + (tables.triangular ? factor : 0);
    if constexpr (B::kPadFactors) {
      f(Width<kChunk>{}, factor, first, roots);
    } else {
      const int left = now.factors - factor;
      if (left >= 4) f(Width<4>{}, factor, first, roots);
      if (left == 3) f(Width<3>{}, factor, first, roots);
      if (left == 2) f(Width<2>{}, factor, first, roots);
      if (left == 1) f(Width<1>{}, factor, first, roots);
    }
  }
}

// The step's normals z, counted by path, step and chunk.
template <class B, class T, class Real>
LMMCORE_STAGE void draw_normals(const B& lanes, const Tables<T>& tables, const Run<T>& run,
                                int step, Real* z) {
  using Bits = typename B::Bits;
  const int factors = tables.times[step].factors;
  for (int first = 0; first < factors; first += kChunk) {
    Bits words[kChunk] = {Bits(0u), Bits(0u), Bits(static_cast<std::uint32_t>(step)),
                          Bits(static_cast<std::uint32_t>(first / kChunk))};
    if (!run.normals.data) {
      lanes.path_numbers(run.first_path, words[0], words[1]);
      philox(words, run.seed);
    }
    for (int f = 0; f < kChunk; ++f) {
      if (first + f >= factors) {
        z[first + f] = T(0);
      } else if (run.normals.data) {
        z[first + f] = lanes.load(run.normals, step - run.first_time, first + f);
      } else {
        z[first + f] = inverse_normal<T, Real>(words[f]);
      }
    }
  }
}

// sums_f -= sum_i A_if * values_i
template <class B, int W, class T, class Real>
LMMCORE_INLINE void subtract_totals(const T* roots, int first, int rates, const Real* values,
                                    Real (&sums)[W]) {
  B::each(first, rates, [&](int i) LMMCORE_LAMBDA {
    for (int f = 0; f < W; ++f) sums[f] = sums[f] - roots[i * kChunk + f] * values[i];
  });
}

// Without the drift, x is the shock alone and g is not read.
template <class B, bool kDrift, class T, class Real>
LMMCORE_STAGE void mix_factors(const Tables<T>& tables, int step, const Real* z, const Real* g,
                               Real* x) {
  each_chunk<B>(tables, step,
                [&](auto width, int factor, int first, const T* roots) LMMCORE_LAMBDA {
                  constexpr int W = decltype(width)::value;
                  Real sums[W];
                  for (int f = 0; f < W; ++f) sums[f] = z[factor + f];
                  if (kDrift && tables.terminal)
                    subtract_totals<B>(roots, first, tables.rates, g, sums);
                  B::each(first, tables.rates, [&](int i) LMMCORE_LAMBDA {
                    Real total = factor == 0 ? Real(T(0)) : x[i];
                    for (int f = 0; f < W; ++f) {
                      const T loading = roots[i * kChunk + f];
                      if constexpr (kDrift) sums[f] = loading * g[i] + sums[f];
                      total = loading * sums[f] + total;
                    }
                    x[i] = total;
                  });
                });
}

// The reverse of mix_factors. From the gradients to x and to each rate's variance it sets the
// gradient to g, and adds to that of the roots if they are wanted.
template <class B, class T, class Real>
LMMCORE_STAGE void mix_factors_reverse(const B& lanes, const Tables<T>& tables, int step,
                                       const Real* z, const Real* g, const Real* x_bar,
                                       const Real* variance_bar, Real* g_bar,
                                       const View<T>& roots_bar, int row) {
  each_chunk<B>(
      tables, step, [&](auto width, int factor, int first, const T* roots) LMMCORE_LAMBDA {
        constexpr int W = decltype(width)::value;
        // `earlier` is minus the sum of A_if * x_bar_i over the rates whose drift holds g_j.
        Real sums[W], earlier[W];
        for (int f = 0; f < W; ++f) sums[f] = z[factor + f], earlier[f] = T(0);
        if (!tables.terminal) {
          subtract_totals<B>(roots, first, tables.rates, x_bar, earlier);
        } else if (roots_bar.data) {
          subtract_totals<B>(roots, first, tables.rates, g, sums);
        }
        const int width_used = tables.factors - factor < W ? tables.factors - factor : W;
        B::each(first, tables.rates, [&](int i) LMMCORE_LAMBDA {
          const T* loadings = roots + i * kChunk;
          if (roots_bar.data) {
            const Real twice_variance_bar = variance_bar[i] + variance_bar[i];
            Real terms[W];
            for (int f = 0; f < W; ++f) {
              sums[f] = loadings[f] * g[i] + sums[f];
              terms[f] = x_bar[i] * sums[f] - g[i] * earlier[f] + loadings[f] * twice_variance_bar;
            }
            lanes.accumulate(roots_bar, row, i * tables.factors + factor, width_used, terms,
                             tables.slopes[i]);
          }
          Real total = factor == 0 ? Real(T(0)) : g_bar[i];
          for (int f = 0; f < W; ++f) {
            total = total - loadings[f] * earlier[f];
            earlier[f] = loadings[f] * x_bar[i] + earlier[f];
          }
          g_bar[i] = total;
        });
      });
}

}  // namespace lmmcore::kernel
