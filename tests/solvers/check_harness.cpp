// Hands an answer straight to the kernels' check (lp/check.h), so that test_check.py can compare it
// with the array engine's.
#include <cstring>
#include <vector>

#include "arguments.h"
#include "team/team_cpu.h"
// The team policy must come before team.h.
#include "team/team.h"
// The check needs team.h.
#include "lp/check.h"

// Returns the error of an optimum if `kind` is 0, of the Farkas vector y if it is 1, and of the ray
// x if it is 2. A is dense, and its zeros are kept as entries.
extern "C" double judge(int kind, int m, int n, double* A, double* c, double* lower, double* upper,
                        const double* x, const double* y) {
  std::vector<int> row_start, row_column, column_start, column_row, column_entry;
  for (int i = 0; i <= m; ++i) row_start.push_back(i * n);
  for (int j = 0; j <= n; ++j) column_start.push_back(j * m);
  for (int q = 0; q < m * n; ++q) {
    row_column.push_back(q % n);
    column_row.push_back(q % m);
    column_entry.push_back(q % m * n + q / m);
  }
  Arena nothing{nullptr, 0};  // The scale factors are then null, so the check cannot read them.
  Program<double> lp(m, n, m * n, nothing);
  static_cast<Pattern&>(lp) = {m, n, row_start.data(), row_column.data(), column_start.data(),
                               column_row.data(), column_entry.data()};
  lp.entry = A, lp.cost = c, lp.lower = lower, lp.upper = upper;
  const TeamView<double> view{lp};
  const Check<TeamView<double>> check{view};
  return kind == 0 ? check.optimality(x, y, 0.0) : kind == 1 ? check.farkas(y) : check.descent(x);
}
