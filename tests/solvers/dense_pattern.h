// Gives the test harnesses the sparse pattern of a dense matrix. Include it after lp/check.h.
#pragma once
#include <vector>

// Holds the indices of an m by n matrix that is stored by rows, with its zeros kept as entries.
struct DensePattern {
  int m, n;
  std::vector<int> row_start, row_column, column_start, column_row, column_entry;

  DensePattern(int m, int n) : m(m), n(n) {
    for (int i = 0; i <= m; ++i) row_start.push_back(i * n);
    for (int j = 0; j <= n; ++j) column_start.push_back(j * m);
    for (int q = 0; q < m * n; ++q) {
      row_column.push_back(q % n);
      column_row.push_back(q % m);
      column_entry.push_back(q % m * n + q / m);
    }
  }

  // The result points into this object, which must outlive it.
  Pattern pattern() {
    return {m, n, row_start.data(), row_column.data(), column_start.data(),
            column_row.data(), column_entry.data()};
  }
};
