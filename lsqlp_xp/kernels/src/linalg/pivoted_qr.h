// Householder QR with column pivoting, by a team. Each step takes the column whose part below the
// triangle is longest, so the diagonal of R falls and reveals the rank.
//
// linalg/pivoted.py is the array engine's version, and explains how rows of very different size are
// kept accurate.
#pragma once
#include "blocked_qr.h"

template <class T> constexpr T least_normal = is_double<T> ? T(0x1p-1022) : T(0x1p-126);

// Returns a power of two that brings the largest entry near 1, or NaN if an entry is not finite.
template <class T> LX_INLINE T scale_of(const T* v, i64 count) {
  Pack<T> most{}, nan_probe{};
  for (i64 i = 0; i < count; i += lanes<T>) {
    const Pack<T> entry = load_first(v + i, int(smaller(count - i, i64(lanes<T>))));
    most = larger(magnitude(entry), most);
    nan_probe += entry * T(0);
  }
  const T top = team_max(most);
  return team_sum(nan_probe) +
         (top > 0 ? power_of_two(-rough_log2(top), is_double<T> ? 1022 : 126) : T(1));
}

template <class T> struct PivotedQr {
  using V = Pack<T>;
  // The caller puts the matrix in R, with zeros in its padding and no entry far above 1. It may
  // lower `R.rows`. `terms` has the size of the numbers from which each entry was computed.
  RowMatrix<T> R, terms;
  int* order;  // This lists the columns, with the pivots first.
  int rank = 0;

  PivotedQr(int m, int columns, bool has_terms, Arena& arena, Interrupt stop)
      : R(m, columns, arena.take<T>(RowMatrix<T>::size(m, columns)), arena),
        terms(0, columns, arena.take<T>(has_terms ? RowMatrix<T>::size(m, columns) : 0), arena),
        n(columns), interrupt(stop) {
    const int steps = smaller(m, n);
    reflectors = arena.take<T>(i64(steps) * padded<T>(m));
    taus = arena.take<T>(steps);
    lengths = arena.take<T>(n);
    pivot_terms = arena.take<T>(has_terms ? m : 0);
    order = arena.take<int>(n);
    swapped = arena.take<int>(steps);
  }

  // The factorisation stops at a column that is no longer than `share` of the first pivot, or than
  // `rounding` times the root of the step's number.
  struct Settings {
    T share, rounding;
    // If this is positive, an entry is zeroed once it is under its terms times this and that root.
    T entry_rounding;
    bool swaps_rows;  // Without this, the signs are LAPACK's.
  };

  LX_OUTLINE void factor(Settings settings) {
    const int steps = smaller(R.rows, n);
    const bool has_terms = settings.entry_rounding > 0;
    each(n, [&](int j) { order[j] = j; });
    T cutoff = least_normal<T>;
    for (rank = 0; rank < steps; ++rank) {
      const int k = rank;
      const T growth = root(T(k + 1));
      if (has_terms) zero_rounding_error(k, settings.entry_rounding * growth);
      // The squares that a reflection adds up may have underflowed.
      int j = k == 0 || has_terms ? -1 : longest(root(least_normal<T>) / epsilon<T>);
      if (j < 0) measure(k), j = longest(0);
      if (j < 0 || lengths[j] <= larger(cutoff, settings.rounding * growth)) return;
      if (k % 32 == 31 && interrupt.requested()) return;
      if (k == 0) cutoff = larger(cutoff, settings.share * lengths[j]);
      const int top = settings.swaps_rows ? R.prepare_reflection(k, j) : prepare_in_place(k, j);
      copy(reflector(k), R.reflector, R.rows);
      packs<T>(n, [&](int c) LX_LAMBDA {
        V squares[2] = {};
        R.reflect_pack(k, c, [&](int, V a, int parity) LX_LAMBDA { squares[parity] += a * a; });
        store(lengths + c, root(squares[0] + squares[1]));
      });
      R.finish_reflection(k, j);
      if (has_terms) update_terms(k, j, top);
      alone([&] {
        int place = k;
        while (order[place] != j) ++place;
        exchange_values(order[k], order[place]);
        swapped[k] = top, taus[k] = R.tau, lengths[j] = 0;
      });
    }
  }

  // Overwrites x with Q' x if `transposed`, and otherwise with Q x. The padding of x must be zero.
  LX_OUTLINE void apply(T* x, bool transposed) const {
    for (int step = 0; step < rank; ++step) {
      const int k = transposed ? step : rank - 1 - step;
      auto swap = [&]() LX_LAMBDA { exchange_values(x[k], x[swapped[k]]); };
      if (transposed) alone(swap);
      add_multiple(x, reflector(k), -taus[k] * dot(reflector(k), x, R.rows), R.rows);
      if (!transposed) alone(swap);
    }
  }

 private:
  const int n;
  const Interrupt interrupt;
  T *reflectors, *taus, *lengths, *pivot_terms;
  int* swapped;

  LX_INLINE T* reflector(int k) const { return reflectors + i64(k) * padded<T>(R.rows); }
  LX_INLINE int longest(T least) const {
    return argmax(n, least, [&](int c) LX_LAMBDA { return load(lengths + c); });
  }

  // Sets the lengths of the columns from row k on, scaled so that no square underflows.
  LX_OUTLINE void measure(int k) {
    packs<T>(n, [&](int c) LX_LAMBDA {
      V most = splat(least_normal<T>), squares{};
      for (int i = k; i < R.rows; ++i) most = larger(magnitude(load(R.row(i) + c)), most);
      const V inverse = 1 / most;
      for (int i = k; i < R.rows; ++i) {
        const V ratio = load(R.row(i) + c) * inverse;
        squares += ratio * ratio;
      }
      store(lengths + c, most * root(squares));
    });
  }

  // Does what `RowMatrix::prepare_reflection` does, but swaps no rows.
  LX_OUTLINE int prepare_in_place(int k, int j) {
    T* const v = R.reflector;
    fill(v, R.rows, T(0));
    each(R.rows - k - 1, [&](int i) LX_LAMBDA { v[k + 1 + i] = R.at(k + 1 + i, j); });
    const Reflection<T, T> h(R.at(k, j), [&](auto f) LX_LAMBDA {
      V sum{};
      for (int i = 0; i < R.rows; i += lanes<T>) sum += f(load(v + i));
      return team_sum(sum);
    });
    packs<T>(R.rows, [&](int i) LX_LAMBDA { store(v + i, h.of(load(v + i))); });
    alone([&]() LX_LAMBDA { v[k] = 1; });
    R.tau = h.tau, R.head = h.head;
    return k;
  }

  LX_OUTLINE void zero_rounding_error(int k, T share) {
    packs<T>(n, [&](int c) LX_LAMBDA {
      for (int i = k; i < R.rows; ++i) {
        const V a = load(R.row(i) + c);
        store(R.row(i) + c, magnitude(a) > share * load(terms.row(i) + c) ? a : V{});
      }
    });
  }

  // Carries `terms` through step k, whose pivot was in column j and row `top`.
  LX_OUTLINE void update_terms(int k, int j, int top) {
    const T* const v = R.reflector;
    const int m = R.rows;
    each(n, [&](int c) { exchange_values(terms.at(k, c), terms.at(top, c)); });
    each(m, [&](int i) { pivot_terms[i] = v[i] == 0 ? T(0) : terms.at(i, j); });
    packs<T>(n, [&](int c) LX_LAMBDA {
      const V entry = magnitude(load(R.row(k) + c)), multiplier = entry / magnitude(R.head);
      V sum = entry;
      for (int i = k; i < m; ++i) sum = larger(magnitude(v[i]) * load(terms.row(i) + c), sum);
      for (int i = k + 1; i < m; ++i) {
        const V added = larger(R.tau * magnitude(v[i]) * sum, pivot_terms[i] * multiplier);
        store(terms.row(i) + c, larger(added, load(terms.row(i) + c)));
      }
    });
  }
};
