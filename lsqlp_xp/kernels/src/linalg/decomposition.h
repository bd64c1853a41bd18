// Least squares of any shape and rank, by a complete orthogonal decomposition that a team computes.
//
// The columns are scaled to about equal length, and factored by blocked QR. If R is far from
// singular, that is all. Otherwise R is factored again with column pivoting, which reveals the
// rank. If the rank is short, a QR of the independent rows' transpose gives the solution of least
// norm. linalg/least_norm.py is the array engine's version.
#pragma once
#include "blocked_qr.h"

// Solves with the upper triangle of the rows at R, or its transpose, and overwrites x with the
// solution. It reads nothing outside the triangle and x.
template <class T>
LX_OUTLINE void substitute(const T* R, i64 stride, int n, T* x, bool transposed) {
  for (int step = 0; step < n; ++step) {
    const int k = transposed ? step : n - 1 - step, rest = n - 1 - k;
    const T* const row = R + k * stride + k + 1;
    T* const later = x + k + 1;
    Pack<T> sum{};
    for (int j = 0; j < rest && !transposed; j += lanes<T>)
      sum += load_first(row + j, rest - j) * load_first(later + j, rest - j);
    const T unknown = (x[k] - team_sum(sum)) / row[-1];
    alone([&]() LX_LAMBDA { x[k] = unknown; });
    if (!transposed) continue;
    const int whole = rest / lanes<T> * lanes<T>;
    add_multiple(later, row, -unknown, whole);
    each(rest - whole, [&](int j) LX_LAMBDA { later[whole + j] -= unknown * row[whole + j]; });
  }
}

// Returns entry j of a fixed pseudo-random vector, to which no singular vector is likely to be
// orthogonal.
template <class T> LX_INLINE T probe_entry(int j) {
  return T(int(u32(j + 1) * u32(j + 7) * 2654435761u)) * T(0x1p-31);
}
// R needs no pivoting if a step of inverse iteration leaves that vector's squared length under
// this. The squared length grows as the fourth power of the condition number, so this allows one of
// about 7e5 in float64 and 400 in float32.
template <class T> constexpr T most_squared_growth = is_double<T> ? 0x1p78 : 0x1p34;

template <class T> struct Decomposition {
  using V = Pack<T>;
  // Exponents of scale factors stay within this, which is the range of normal numbers.
  static constexpr int max_exponent = is_double<T> ? 1022 : 126;
  const int m, n, size;

  Decomposition(int rows, int columns, Arena& arena, Interrupt stop)
      : m(rows), n(columns), size(smaller(m, n)), outer(m, n, 0, arena, stop),
        inner(n, size, 0, arena, stop),
        R(size, n, arena.take<T>(RowMatrix<T>::size(size, n)), arena) {
    reflectors = arena.take<T>(i64(size) * padded<T>(size));
    triangle = arena.take<T>(i64(size) * size);
    T** by_column[] = {&scale, &sizes, &work, &solution, &taus};
    for (T** array : by_column) *array = arena.take<T>(n);
    side = arena.take<T>(m);
    int** lists[] = {&order, &swapped, &by_size};
    for (int** list : lists) *list = arena.take<int>(n);
  }

  LX_OUTLINE void factor(const T* given) {
    A = given;
    is_valid = measure_columns();
    if (!is_valid) return;
    for (int i = 0; i < size; ++i) fill(R.row(i), n, T(0));
    const T* const factors = scale;
    const i64 step = n;
    outer.factor(
        n, [=](int i, int j) LX_LAMBDA { return given[i * step + j] * factors[j]; }, size,
        [&](int i, int j, T value) LX_LAMBDA { R.at(i, j) = value; });
    is_valid = !outer.interrupt.requested();
    if (!is_valid) return;
    is_plain = size == n && is_far_from_singular();
    if (is_plain) return;
    pivot();
    if (rank == n)
      each_entry(n, n, [&](int i, int j) { triangle[i64(i) * size + j] = R.at(i, order[j]); });
    else factor_rows();
  }

  // Sets x = pinv(A) b, with one step of iterative refinement.
  LX_OUTLINE void solve(const T* b, T* x) {
    const T per_b = scale_of(b, m);
    if (!is_valid || per_b != per_b) return each(n, [&](int j) { x[j] = not_a_number<T>(); });
    fill(solution, n, T(0));
    for (int pass = 0; pass < 2; ++pass) {
      fill(side, m, T(0));
      each(m, [&](int i) { side[i] = b[i] * per_b; });
      for (int i = 0; i < m && pass > 0; ++i) {
        V sum{};
        for (int j = 0; j < n; j += lanes<T>)
          sum += load_first(A + i64(i) * n + j, n - j) * load(solution + j);
        const T fitted = team_sum(sum);
        alone([&]() LX_LAMBDA { side[i] -= fitted; });
      }
      add_solution();
    }
    each(n, [&](int j) { x[j] = solution[j] / per_b; });
  }

  // Sets y = pinv(A)' g.
  LX_OUTLINE void solve_transposed(const T* g, T* y) {
    if (!is_valid) return each(m, [&](int i) { y[i] = not_a_number<T>(); });
    fill(side, m, T(0));
    if (is_plain) {
      each(n, [&](int j) { side[j] = g[j] * scale[j]; });
      substitute(R.data, R.stride, n, side, true);
    } else if (rank == n) {
      each(n, [&](int k) { side[k] = g[order[k]] * scale[order[k]]; });
      substitute(triangle, size, n, side, true);
    } else {
      fill(work, n, T(0));
      each(n, [&](int k) { work[k] = g[by_size[k]]; });
      inner.apply(work, true);
      each(rank, [&](int k) { side[k] = work[k]; });
      substitute(triangle, size, rank, side, false);
    }
    for (int k = rank - 1; k >= 0 && !is_plain; --k) reflect(k), swap_rows(k);
    outer.apply(side, false);
    each(m, [&](int i) { y[i] = side[i]; });
  }

 private:
  // These factor the scaled matrix, and the transpose of its independent rows.
  BlockedQr<T> outer, inner;
  RowMatrix<T> R;
  T *reflectors, *taus;  // These are the reflections of the pivoted QR.
  T *triangle, *scale, *sizes, *work, *solution, *side;
  int *order, *swapped, *by_size;
  const T* A = nullptr;
  int rank = 0;
  // `is_plain` is set if R is far from singular, so that it was not pivoted.
  bool is_valid = false, is_plain = false;

  // Returns a power of two that brings the largest entry near 1, or NaN if an entry is not finite.
  LX_INLINE static T scale_of(const T* v, int count) {
    V most{}, nan_probe{};
    for (int i = 0; i < count; i += lanes<T>) {
      const V entry = load_first(v + i, count - i);
      most = larger(magnitude(entry), most);
      nan_probe += entry * T(0);
    }
    const T top = team_max(most);
    return team_sum(nan_probe) + (top > 0 ? power_of_two(-rough_log2(top), max_exponent) : T(1));
  }

  // Sets the powers of two that bring each column's length near 1. Returns whether A is finite.
  LX_OUTLINE bool measure_columns() {
    auto over_rows = [&](auto combine) LX_LAMBDA {
      fill(sizes, n, T(0));
      for (int i = 0; i < m; ++i) {
        packs_no_sync<T>(n, [&](int j) LX_LAMBDA {
          store(sizes + j, combine(load(sizes + j), load_first(A + i64(i) * n + j, n - j), j));
        });
      }
    };
    over_rows([](V most, V entry, int) LX_LAMBDA { return larger(magnitude(entry), most); });
    fill(scale, n, T(0));
    each(n, [&](int j) {
      scale[j] = sizes[j] > 0 ? power_of_two(-rough_log2(sizes[j]), max_exponent) : 1;
    });
    over_rows([&](V sum, V entry, int j) LX_LAMBDA {
      const V scaled = entry * load(scale + j);
      return sum + scaled * scaled;
    });
    int flaws = 0;
    each(n, [&](int j) {
      flaws += !is_finite(sizes[j]);
      if (sizes[j] > 0 && is_finite(sizes[j]))
        scale[j] =
            power_of_two(rough_log2(scale[j]) - rough_log2(sizes[j]) / 2 + T(0.5), max_exponent);
    });
    return team_sum(flaws) == 0;
  }

  LX_OUTLINE bool is_far_from_singular() {
    fill(work, n, T(0));
    each(n, [&](int j) { work[j] = probe_entry<T>(j); });
    substitute(R.data, R.stride, n, work, true);
    substitute(R.data, R.stride, n, work, false);
    return dot(work, work, n) < most_squared_growth<T>;
  }

  // Factors R by QR with column pivoting, until what is left of every column is rounding error.
  LX_OUTLINE void pivot() {
    const T rounding = 16 * epsilon<T> * epsilon<T> * T(larger(m, n));
    packs<T>(n, [&](int c) {
      V squares{};
      for (int i = 0; i < size; ++i) squares += load(R.row(i) + c) * load(R.row(i) + c);
      store(sizes + c, squares);
    });
    for (rank = 0; rank < size; ++rank) {
      const int k = rank;
      const int j =
          argmax(n, rounding * T(k + 1), [&](int c) LX_LAMBDA { return load(sizes + c); });
      if (j < 0 || (k % 32 == 31 && outer.interrupt.requested())) return;
      const int top = R.prepare_reflection(k, j);
      copy(reflectors + i64(k) * padded<T>(size), R.reflector, size);
      packs<T>(n, [&](int c) LX_LAMBDA {
        V squares[2] = {};
        R.reflect_pack(k, c, [&](int, V a, int parity) LX_LAMBDA { squares[parity] += a * a; });
        store(sizes + c, squares[0] + squares[1]);
      });
      R.finish_reflection(k, j);
      alone([&] { order[k] = j, swapped[k] = top, taus[k] = R.tau, sizes[j] = 0; });
    }
  }

  // Factors the transpose of the independent rows, unscaled and with the largest entries first.
  LX_OUTLINE void factor_rows() {
    // This sorts the columns with one pass for each scale. Scales are powers of two, so they are
    // few.
    alone([&] {
      T current = 0;
      for (int place = 0; place < n;) {
        T next = infinity<T>();
        for (int j = 0; j < n; ++j) {
          if (scale[j] == current) by_size[place++] = j;
          if (scale[j] > current) next = smaller(scale[j], next);
        }
        current = next;
      }
    });
    inner.factor(
        rank, [&](int k, int i) LX_LAMBDA { return R.at(i, by_size[k]) / scale[by_size[k]]; }, rank,
        [&](int i, int j, T value) LX_LAMBDA { triangle[i64(i) * size + j] = value; });
  }

  LX_INLINE void swap_rows(int k) {
    alone([&]() LX_LAMBDA { exchange_values(side[k], side[swapped[k]]); });
  }
  LX_INLINE void reflect(int k) {
    const T* const v = reflectors + i64(k) * padded<T>(size);
    add_multiple(side, v, -taus[k] * dot(v, side, size), size);
  }

  // Adds pinv(A) side to `solution`.
  LX_OUTLINE void add_solution() {
    outer.apply(side, true);
    if (is_plain) {
      substitute(R.data, R.stride, n, side, false);
      return each(n, [&](int j) { solution[j] += side[j] * scale[j]; });
    }
    for (int k = 0; k < rank; ++k) swap_rows(k), reflect(k);
    substitute(triangle, size, rank, side, rank < n);
    if (rank == n) return each(n, [&](int k) { solution[order[k]] += side[k] * scale[order[k]]; });
    fill(work, n, T(0));
    each(rank, [&](int k) { work[k] = side[k]; });
    inner.apply(work, false);
    each(n, [&](int k) { solution[by_size[k]] += work[k]; });
  }
};
