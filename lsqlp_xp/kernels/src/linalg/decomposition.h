// Least squares of any shape and rank, by a team. linalg/least_norm.py states the method.
#pragma once
#include "blocked_qr.h"

// Solves with the upper triangle of the rows at R, or its transpose, in place of x. It reads
// nothing else.
template <class T>
LX_OUTLINE void substitute(const T* R, i64 stride, int n, T* x, bool transposed) {
  for (int step = 0; step < n; ++step) {
    const int k = transposed ? step : n - 1 - step, rest = n - 1 - k;
    const T* const row = R + k * stride + k + 1;
    T* const later = x + k + 1;
    Pack<T> sum{};
    for (int j = 0; j < rest && !transposed; j += lanes<T>)
      sum += load_first(row + j, rest - j) * load_first(later + j, rest - j);
    const T own = (x[k] - team_sum(sum)) / row[-1];
    alone([&]() LX_LAMBDA { x[k] = own; });
    if (!transposed) continue;
    const int whole = rest / lanes<T> * lanes<T>;
    add_multiple(later, row, -own, whole);
    each(rest - whole, [&](int j) LX_LAMBDA { later[whole + j] -= own * row[whole + j]; });
  }
}

// Entry j of a vector that no matrix is likely to be blind to.
template <class T> LX_INLINE T uneven(int j) {
  return T(int(u32(j + 1) * u32(j + 7) * 2654435761u)) * T(0x1p-31);
}
// What inverse iteration may make of that vector's squared length, if no pivoting is to be needed.
template <class T> constexpr T most_squared_growth = is_double<T> ? 0x1p78 : 0x1p34;

template <class T> struct Decomposition {
  using V = Pack<T>;
  static constexpr int reach = is_double<T> ? 1022 : 126;
  const int m, n, size;

  Decomposition(int rows, int columns, Arena& arena, Interrupt stop)
      : m(rows), n(columns), size(smaller(m, n)), outer(m, n, 0, arena, stop),
        inner(n, size, 0, arena, stop),
        R(size, n, arena.take<T>(RowMatrix<T>::size(size, n)), arena) {
    turns = arena.take<T>(i64(size) * padded<T>(size));
    triangle = arena.take<T>(i64(size) * size);
    T** by_column[] = {&scale, &sizes, &work, &found, &turn_tau};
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
    const T* const own = scale;
    const i64 step = n;
    outer.factor(
        n, [=](int i, int j) LX_LAMBDA { return given[i * step + j] * own[j]; }, size,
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

  // x = pinv(A) b, with one step of refinement.
  LX_OUTLINE void solve(const T* b, T* x) {
    const T per_b = scale_of(b, m);
    if (!is_valid || per_b != per_b) return each(n, [&](int j) { x[j] = not_a_number<T>(); });
    fill(found, n, T(0));
    for (int pass = 0; pass < 2; ++pass) {
      fill(side, m, T(0));
      each(m, [&](int i) { side[i] = b[i] * per_b; });
      for (int i = 0; i < m && pass > 0; ++i) {
        V sum{};
        for (int j = 0; j < n; j += lanes<T>)
          sum += load_first(A + i64(i) * n + j, n - j) * load(found + j);
        const T fitted = team_sum(sum);
        alone([&]() LX_LAMBDA { side[i] -= fitted; });
      }
      add_solution();
    }
    each(n, [&](int j) { x[j] = found[j] / per_b; });
  }

  // y = pinv(A)' g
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
    for (int k = rank - 1; k >= 0 && !is_plain; --k) turn(k), swap_rows(k);
    outer.apply(side, false);
    each(m, [&](int i) { y[i] = side[i]; });
  }

 private:
  BlockedQr<T> outer, inner;  // of the scaled matrix, and of its independent rows
  RowMatrix<T> R;
  T *turns, *turn_tau;  // the reflectors of the pivoting
  T *triangle, *scale, *sizes, *work, *found, *side;
  int *order, *swapped, *by_size;
  const T* A = nullptr;
  int rank = 0;
  bool is_valid = false, is_plain = false;

  // A power of two that brings the largest entry near 1, or NaN if one is not finite.
  LX_INLINE static T scale_of(const T* v, int count) {
    V most{}, poison{};
    for (int i = 0; i < count; i += lanes<T>) {
      const V entry = load_first(v + i, count - i);
      most = larger(magnitude(entry), most);
      poison += entry * T(0);
    }
    const T top = team_max(most);
    return team_sum(poison) + (top > 0 ? power_of_two(-rough_log2(top), reach) : T(1));
  }

  // Sets the powers of two that bring each column's length near 1. Returns whether A is finite.
  LX_OUTLINE bool measure_columns() {
    auto over_rows = [&](auto combine) LX_LAMBDA {
      fill(sizes, n, T(0));
      for (int i = 0; i < m; ++i) {
        own_packs<T>(n, [&](int j) LX_LAMBDA {
          store(sizes + j, combine(load(sizes + j), load_first(A + i64(i) * n + j, n - j), j));
        });
      }
    };
    over_rows([](V most, V entry, int) LX_LAMBDA { return larger(magnitude(entry), most); });
    fill(scale, n, T(0));
    each(n,
         [&](int j) { scale[j] = sizes[j] > 0 ? power_of_two(-rough_log2(sizes[j]), reach) : 1; });
    over_rows([&](V sum, V entry, int j) LX_LAMBDA {
      const V scaled = entry * load(scale + j);
      return sum + scaled * scaled;
    });
    int flaws = 0;
    each(n, [&](int j) {
      flaws += !is_finite(sizes[j]);
      if (sizes[j] > 0 && is_finite(sizes[j]))
        scale[j] = power_of_two(rough_log2(scale[j]) - rough_log2(sizes[j]) / 2 + T(0.5), reach);
    });
    return team_sum(flaws) == 0;
  }

  LX_OUTLINE bool is_far_from_singular() {
    fill(work, n, T(0));
    each(n, [&](int j) { work[j] = uneven<T>(j); });
    substitute(R.data, R.stride, n, work, true);
    substitute(R.data, R.stride, n, work, false);
    return dot(work, work, n) < most_squared_growth<T>;
  }

  // QR of R with column pivoting, until what is left of every column is rounding error.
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
      copy(turns + i64(k) * padded<T>(size), R.reflector, size);
      packs<T>(n, [&](int c) LX_LAMBDA {
        V squares[2] = {};
        R.reflect_pack(k, c, [&](int, V a, int parity) LX_LAMBDA { squares[parity] += a * a; });
        store(sizes + c, squares[0] + squares[1]);
      });
      R.finish_reflection(k, j);
      alone([&] { order[k] = j, swapped[k] = top, turn_tau[k] = R.tau, sizes[j] = 0; });
    }
  }

  // QR of the independent rows' transpose in the caller's units, with the largest entries first.
  LX_OUTLINE void factor_rows() {
    alone([&] {  // a pass for each scale; as powers of two, they are few
      T own = 0;
      for (int place = 0; place < n;) {
        T next = infinity<T>();
        for (int j = 0; j < n; ++j) {
          if (scale[j] == own) by_size[place++] = j;
          if (scale[j] > own) next = smaller(scale[j], next);
        }
        own = next;
      }
    });
    inner.factor(
        rank, [&](int k, int i) LX_LAMBDA { return R.at(i, by_size[k]) / scale[by_size[k]]; }, rank,
        [&](int i, int j, T value) LX_LAMBDA { triangle[i64(i) * size + j] = value; });
  }

  LX_INLINE void swap_rows(int k) {
    alone([&]() LX_LAMBDA { exchange_values(side[k], side[swapped[k]]); });
  }
  LX_INLINE void turn(int k) {
    const T* const v = turns + i64(k) * padded<T>(size);
    add_multiple(side, v, -turn_tau[k] * dot(v, side, size), size);
  }

  // found += pinv(A) side
  LX_OUTLINE void add_solution() {
    outer.apply(side, true);
    if (is_plain) {
      substitute(R.data, R.stride, n, side, false);
      return each(n, [&](int j) { found[j] += side[j] * scale[j]; });
    }
    for (int k = 0; k < rank; ++k) swap_rows(k), turn(k);
    substitute(triangle, size, rank, side, rank < n);
    if (rank == n) return each(n, [&](int k) { found[order[k]] += side[k] * scale[order[k]]; });
    fill(work, n, T(0));
    each(rank, [&](int k) { work[k] = side[k]; });
    inner.apply(work, false);
    each(n, [&](int k) { found[by_size[k]] += work[k]; });
  }
};
