// Hands an answer straight to the kernel's check of a minimax fit, for test_exchange_kernel.py.
#include <cstring>
#include <vector>

#include "arguments.h"
#include "team/team_cpu.h"
// The team policy must come before team.h.
#include "team/team.h"
// The check needs team.h.
#include "minimax/check.h"

// Returns the error of an answer. `columns` is [A b], stored by columns.
extern "C" double judge(int m, int n, const double* columns, const double* center, const double* x,
                        const double* weights, double bound, double level) {
  std::vector<double> zeros((m + 16) * (n + 2) + 3 * (n + 16));
  Arena arena{reinterpret_cast<char*>(zeros.data()), 0};
  MinimaxFit fit(m, n, arena);
  MinimaxCheck check(fit, arena);
  fit.table = arena.take<double>(fit.table_size());
  double* const padded_weights = arena.take<double>(m);
  for (int j = 0; j <= n; ++j) memcpy(fit.column(j), columns + j * m, m * sizeof(double));
  memcpy(fit.center, center, n * sizeof(double));
  memcpy(padded_weights, weights, m * sizeof(double));
  fit.bound = bound;
  check.judge(x, level, padded_weights);
  return check.error;
}
