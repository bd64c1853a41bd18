// Least squares of any shape and rank, by a complete orthogonal decomposition that a team computes.
//
// The columns are scaled to about equal length, and factored by blocked QR. If R is far from
// singular, that is all. Otherwise R is factored again with column pivoting, which reveals the
// rank. If the rank is short, a QR of the independent rows' transpose gives the solution of least
// norm. linalg/least_norm.py is the array engine's version.
//
// The blocked QR mixes heavy rows into light ones. That does no harm if the heavy rows determine x
// by themselves, as in a polynomial fit. Any other matrix with light rows is pivoted itself.
#pragma once
#include "pivoted_qr.h"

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
// A row is light if it is not zero, and another is this many times as large. The rest are heavy.
template <class T> constexpr T heavy_ratio = 1024;
// The heavy rows hold a good share of a column if this many times their sum beats the light rows'.
template <class T> constexpr T heavy_credit = 4;
// The error of QR grows as the ratio of a row to its pivot, and as the square of the ratio of a row
// below R to the last pivot. It is trusted while neither exceeds the square of this.
template <class T> constexpr T most_left = 64;

template <class T> struct Decomposition {
  using V = Pack<T>;
  // Exponents of scale factors stay within this, which is the range of normal numbers.
  static constexpr int max_exponent = is_double<T> ? 1022 : 126;
  const int m, n, size;

  // A negative `rcond` takes only rounding error for zero.
  Decomposition(int rows, int columns, T cutoff, Arena& arena, Interrupt stop)
      : m(rows), n(columns), size(smaller(m, n)), rcond(cutoff), outer(m, n, 0, arena, stop),
        inner(n, size, 0, arena, stop), pivoted(m, n, true, arena, stop) {
    triangle = arena.take<T>(i64(size) * size);
    T** by_column[] = {&scale, &per_length, &sizes, &work, &solution};
    for (T** array : by_column) *array = arena.take<T>(n);
    side = arena.take<T>(m);
    row_sizes = arena.take<T>(m);
    by_size = arena.take<int>(n);
  }

  // Returns the rank of the last matrix, or -1 if that was not finite. It returns -2 if heavy rows
  // may have spoiled the factors, and linalg/pseudoinverse.py then solves it again.
  LX_INLINE int rank() const { return !is_valid ? -1 : is_doubtful ? -2 : found_rank(); }

  LX_OUTLINE void factor(const T* given) {
    A = given;
    is_valid = measure_columns();
    if (!is_valid) return;
    const bool by_cutoff = rcond >= 0;
    const bool is_uneven = n > 1 && measure_rows(heaviest / heavy_ratio<T>) > 0;
    if (by_cutoff) fill(scale, n, scale_of(A, i64(m) * n));
    else copy(scale, per_length, n);
    RowMatrix<T>& R = pivoted.R;
    auto clear = [&](int rows) {
      R.rows = rows;
      for (int i = 0; i < rows; ++i) fill(R.row(i), n, T(0));
    };
    const T* const factors = scale;
    const i64 step = n;
    auto entry = [=](int i, int j) LX_LAMBDA { return given[i * step + j] * factors[j]; };
    auto write = [&](int i, int j, T value) LX_LAMBDA { R.at(i, j) = value; };
    is_plain = is_weighted = is_doubtful = false;
    if (!is_uneven || (!by_cutoff && heavy_rows_suffice())) {
      clear(size);
      outer.factor(n, entry, size, write);
      is_valid = !outer.interrupt.requested();
      if (!is_valid) return;
      is_plain = !by_cutoff && size == n && is_far_from_singular();
      if (is_plain) return;
    }
    is_weighted = is_uneven;
    if (is_weighted) {
      clear(m);
      if (!by_cutoff) scale_weighted();
      each_entry(m, n, [&](int i, int j) LX_LAMBDA { write(i, j, entry(i, j)); });
    }
    const T rounding = 4 * epsilon<T> * root(T(larger(m, n)));
    if (by_cutoff) pivoted.factor({rcond, 0, 0, true});
    else if (is_weighted) pivoted.factor({0, 0, 2 * rounding, true});
    else pivoted.factor({0, rounding, 0, true});
    is_doubtful = is_weighted && !by_cutoff && (pivoted.rank < size || has_weak_pivot());
    if (found_rank() < n) return factor_rows();
    each_entry(n, n,
               [&](int i, int j) { triangle[i64(i) * size + j] = R.at(i, pivoted.order[j]); });
  }

  // Sets x = pinv(A) b, with one step of iterative refinement.
  LX_OUTLINE void solve(const T* b, T* x) {
    const T per_b = scale_of(b, m);
    if (!is_valid || per_b != per_b) return each(n, [&](int j) { x[j] = not_a_number<T>(); });
    fill(solution, n, T(0));
    for (int pass = 0; pass < 2; ++pass) {
      fill(side, m, T(0));
      each(m, [&](int i) { side[i] = is_zero_row(i) ? T(0) : b[i] * per_b; });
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
    const int* const order = pivoted.order;
    fill(side, m, T(0));
    if (is_plain) {
      each(n, [&](int j) { side[j] = g[j] * scale[j]; });
      substitute_unpivoted(side, true);
    } else if (found_rank() == n) {
      each(n, [&](int k) { side[k] = g[order[k]] * scale[order[k]]; });
      substitute(triangle, size, n, side, true);
    } else {
      fill(work, n, T(0));
      each(n, [&](int k) { work[k] = g[by_size[k]]; });
      inner.apply(work, true);
      each(found_rank(), [&](int k) { side[k] = work[k]; });
      substitute(triangle, size, found_rank(), side, false);
    }
    if (!is_plain) pivoted.apply(side, false);
    if (!is_weighted) outer.apply(side, false);
    each(m, [&](int i) { y[i] = side[i]; });
  }

 private:
  const T rcond;
  // These factor the scaled matrix, and the transpose of its independent rows.
  BlockedQr<T> outer, inner;
  PivotedQr<T> pivoted;
  // The columns are multiplied by `scale`. `per_length` would bring their lengths near 1.
  T *triangle, *scale, *per_length, *sizes, *work, *solution, *side, *row_sizes;
  int* by_size;
  const T* A = nullptr;
  T heaviest = 0;  // This is the largest magnitude in A.
  // `is_plain` is set if R is far from singular, so that it was not pivoted. `is_weighted` is set
  // if A itself was pivoted, so that `outer` is not used.
  bool is_valid = false, is_plain = false, is_weighted = false, is_doubtful = false;

  LX_INLINE int found_rank() const { return is_plain ? n : pivoted.rank; }

  // Returns whether a row was computed from numbers far larger than its pivot, which is the last
  // one for a row below R, or whether the square of a pivot is near underflow.
  LX_OUTLINE bool has_weak_pivot() {
    int weak = 0;
    each(m, [&](int i) {
      const int k = smaller(i, size - 1);
      const T pivot = magnitude(pivoted.R.at(k, pivoted.order[k]));
      T most = 0;
      for (int j = 0; j < n; ++j) most = larger(pivoted.terms.at(i, j), most);
      weak += most > most_left<T> * (i < size ? most_left<T> : T(1)) * pivot;
      weak += pivot < root(least_normal<T>) / epsilon<T>;
    });
    return team_sum(weak) > 0;
  }

  // A row of zeros says nothing, but a reflection would spread the rounding error of its b.
  LX_INLINE bool is_zero_row(int i) const {
    int j = 0;
    while (j < n && A[i64(i) * n + j] == 0) ++j;
    return j == n;
  }

  LX_INLINE void substitute_unpivoted(T* x, bool transposed) const {
    substitute(pivoted.R.data, pivoted.R.stride, n, x, transposed);
  }

  // Sets `heaviest` and `per_length`. Returns whether A is finite.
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
    fill(per_length, n, T(0));
    T top = 0;
    each(n, [&](int j) {
      top = larger(sizes[j], top);
      per_length[j] = sizes[j] > 0 ? power_of_two(-rough_log2(sizes[j]), max_exponent) : 1;
    });
    heaviest = team_max(top);
    over_rows([&](V sum, V entry, int j) LX_LAMBDA {
      const V scaled = entry * load(per_length + j);
      return sum + scaled * scaled;
    });
    int flaws = 0;
    each(n, [&](int j) {
      flaws += !is_finite(sizes[j]);
      if (sizes[j] > 0 && is_finite(sizes[j]))
        per_length[j] = power_of_two(
            rough_log2(per_length[j]) - rough_log2(sizes[j]) / 2 + T(0.5), max_exponent);
    });
    return team_sum(flaws) == 0;
  }

  // Sets `row_sizes` to the rows' largest entries, and returns the number of light rows. A row is
  // read only until an entry reaches `enough`.
  LX_OUTLINE int measure_rows(T enough) {
    int light = 0;
    each(m, [&](int i) LX_LAMBDA {
      T most = 0;
      for (int j = 0; j < n && most < enough; ++j)
        most = larger(magnitude(A[i64(i) * n + j]), most);
      row_sizes[i] = most;
      light += most > 0 && most < heaviest / heavy_ratio<T>;
    });
    return team_sum(light);
  }

  // Returns whether there are at least n heavy rows, and they hold a good share of every column.
  LX_OUTLINE bool heavy_rows_suffice() const {
    const T least = heaviest / heavy_ratio<T>;
    int heavy = 0, lacking = 0;
    each(m, [&](int i) { heavy += row_sizes[i] >= least; });
    each(n, [&](int j) {
      T balance = 0;
      for (int i = 0; i < m; ++i)
        balance += magnitude(A[i64(i) * n + j]) * (row_sizes[i] >= least ? heavy_credit<T> : -1);
      lacking += !(balance > 0);
    });
    return team_sum(heavy) >= n && team_sum(lacking) == 0;
  }

  // Sets `scale` and the first terms for a matrix with heavy rows, as `Decomposition` does in
  // linalg/least_norm.py.
  LX_OUTLINE void scale_weighted() {
    measure_rows(infinity<T>());
    T logs = 0;
    int count = 0;
    each(m, [&](int i) {
      if (row_sizes[i] > 0) logs += rough_log2(row_sizes[i]), ++count;
    });
    const T typical = power_of_two(team_sum(logs) / T(team_sum(count)), max_exponent);
    constexpr T faint = is_double<T> ? 3.0e-13 : 2.9e-6;  // This is epsilon to the power 0.8.
    for (int i = 0; i < m; ++i) fill(pivoted.terms.row(i), n, T(0));
    each(n, [&](int j) {
      T share = 0, most = 0;
      for (int i = 0; i < m; ++i) {
        const T entry = magnitude(A[i64(i) * n + j]);
        if (entry > 0) share = larger(entry / row_sizes[i], share), most = larger(entry, most);
      }
      scale[j] =
          share > 0 ? power_of_two(-rough_log2(share) - rough_log2(heaviest), max_exponent) : T(1);
      sizes[j] = faint * (typical / heaviest) * most;
    });
    each(m, [&](int i) {
      const T* const row = A + i64(i) * n;
      bool is_faint = true;
      for (int j = 0; j < n; ++j) is_faint &= magnitude(row[j]) <= sizes[j];
      for (int j = 0; j < n; ++j)
        pivoted.terms.at(i, j) = magnitude(row[j]) * scale[j] * (is_faint ? 1 / epsilon<T> : T(1));
    });
  }

  LX_OUTLINE bool is_far_from_singular() {
    fill(work, n, T(0));
    each(n, [&](int j) { work[j] = probe_entry<T>(j); });
    substitute_unpivoted(work, true);
    substitute_unpivoted(work, false);
    return dot(work, work, n) < most_squared_growth<T>;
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
          if (per_length[j] == current) by_size[place++] = j;
          if (per_length[j] > current) next = smaller(per_length[j], next);
        }
        current = next;
      }
    });
    inner.factor(
        found_rank(),
        [&](int k, int i) LX_LAMBDA { return pivoted.R.at(i, by_size[k]) / scale[by_size[k]]; },
        found_rank(),
        [&](int i, int j, T value) LX_LAMBDA { triangle[i64(i) * size + j] = value; });
  }

  // Adds pinv(A) side to `solution`.
  LX_OUTLINE void add_solution() {
    if (!is_weighted) outer.apply(side, true);
    if (is_plain) {
      substitute_unpivoted(side, false);
      return each(n, [&](int j) { solution[j] += side[j] * scale[j]; });
    }
    const int* const order = pivoted.order;
    pivoted.apply(side, true);
    substitute(triangle, size, found_rank(), side, found_rank() < n);
    if (found_rank() == n)
      return each(n, [&](int k) { solution[order[k]] += side[k] * scale[order[k]]; });
    fill(work, n, T(0));
    each(found_rank(), [&](int k) { work[k] = side[k]; });
    inner.apply(work, false);
    each(n, [&](int k) { solution[by_size[k]] += work[k]; });
  }
};
