// One minimax fit: minimise |A x - b| in the maximum norm, with x within `bound` of `center`.
#pragma once
#include "../team/orthogonal.h"

// The caller's numbers are kept unscaled, as the table [A b] stored by columns. So a pass over the
// residuals of a tall fit fills every lane. The padding of each column is zero.
struct MinimaxFit {
  const int m, n, stride;
  double* table = nullptr;  // Its owner allocates this, with `table_size` entries.
  double* const center;
  double bound = 0;

  MinimaxFit(int rows, int columns, Arena& arena)
      : m(rows), n(columns), stride(RowMatrix<double>::stride_for(m)),
        center(arena.take<double>(n)) {}

  LX_INLINE i64 table_size() const { return i64(n + 1) * stride; }
  LX_INLINE double* column(int j) const { return table + i64(j) * stride; }
  LX_INLINE double* b() const { return column(n); }
};
