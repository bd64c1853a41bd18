// Matrix products for lane_fit.h, with one problem in each lane. The matrix either differs from
// lane to lane (Columns), or is the same in all (SharedMatrix).
//
// The products work on several rows or columns at once, to keep independent sums in registers. Past
// the end of the matrix, the last row or column repeats.
#pragma once
#include "../linalg/lane_matrix.h"

using Columns = LaneMatrix<double>;

struct SharedMatrix {
  const double* data;
  int rows, columns;

  LX_INLINE Lanes get(i64 i, i64 j) const { return splat(data[i * columns + j]); }
};

// Calls body(line) for each block of `width` out of `count` lines, where line(k) is the index of
// the block's k-th line.
template <int width, class F> LX_INLINE void in_blocks(int count, F body) {
  i64 first = 0;
  for (; first + width <= count; first += width) body([&](int k) LX_LAMBDA { return first + k; });
  if (first < count) body([&](int k) LX_LAMBDA { return smaller(first + k, i64(count - 1)); });
}

// Calls take(i, sum) with each entry i of M x. The last entry may be passed more than once.
template <class Matrix, class F> LX_INLINE void for_row_products(Matrix M, Columns x, F take) {
  constexpr int width = 8;
  in_blocks<width>(M.rows, [&](auto row) LX_LAMBDA {
    Lanes sums[width] = {};
    for (i64 j = 0; j < M.columns; ++j) {
      const Lanes factor = x.get(j);
      unrolled<width>([&](int k) LX_LAMBDA { sums[k] += M.get(row(k), j) * factor; });
    }
    unrolled<width>([&](int k) LX_LAMBDA { take(row(k), sums[k]); });
  });
}

// Calls take(j, sum, terms) with each entry j of M' y and, if `with_sizes`, of |M|' sizes.
template <bool with_sizes, class Matrix, class F>
LX_INLINE void for_column_products(Matrix M, Columns y, Columns sizes, F take) {
  constexpr int width = with_sizes ? 4 : 8;
  in_blocks<width>(M.columns, [&](auto column) LX_LAMBDA {
    Lanes sums[width] = {}, terms[width] = {};
    for (i64 i = 0; i < M.rows; ++i) {
      const Lanes factor = y.get(i), size = with_sizes ? sizes.get(i) : factor;
      unrolled<width>([&](int k) LX_LAMBDA {
        const Lanes entry = M.get(i, column(k));
        sums[k] += entry * factor;
        if (with_sizes) terms[k] += magnitude(entry) * size;
      });
    }
    unrolled<width>([&](int k) LX_LAMBDA { take(column(k), sums[k], terms[k]); });
  });
}

template <class Matrix> LX_OUTLINE void multiply_transposed(Matrix M, Columns y, Columns out) {
  for_column_products<false>(M, y, y,
                             [&](int j, Lanes sum, Lanes) LX_LAMBDA { out.set(j, 0, sum); });
}

LX_INLINE Lanes squared_length(Columns v) {
  Lanes sums[4] = {};
  int i = 0;
  for (; i + 4 <= v.rows; i += 4)
    unrolled<4>([&](int k) LX_LAMBDA { sums[k] += v.get(i + k) * v.get(i + k); });
  for (; i < v.rows; ++i) sums[0] += v.get(i) * v.get(i);
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// Sets the top left corner of `out` to M' M.
template <class Matrix> LX_OUTLINE void multiply_by_itself(Matrix M, Columns out) {
  constexpr int wide = 2, high = 4;
  auto clipped = [&](int j) LX_LAMBDA { return smaller(j, M.columns - 1); };
  for (int left = 0; left < M.columns; left += wide) {
    for (int top = left; top < M.columns; top += high) {
      Lanes sums[wide * high] = {};
      for (int i = 0; i < M.rows; ++i) {
        unrolled<wide * high>([&](int k) LX_LAMBDA {
          sums[k] += M.get(i, clipped(top + k / wide)) * M.get(i, clipped(left + k % wide));
        });
      }
      unrolled<wide * high>([&](int k) LX_LAMBDA {
        const int i = clipped(top + k / wide), j = clipped(left + k % wide);
        out.set(i, j, sums[k]);
        out.set(j, i, sums[k]);
      });
    }
  }
}
