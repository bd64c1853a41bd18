// Hands an answer straight to the kernel's check (inequalities/check.h), for test_dual_active_set.py.
#include <cstring>

#include "arguments.h"
#include "team/team_cpu.h"
// The team policy must come before team.h.
#include "team/team.h"
// The check needs team.h.
#include "inequalities/check.h"

// Returns the error of x and y for a small fit with no equalities. x must be padded with zeros.
extern "C" double judge(int m, int n, int p, const double* A, const double* b, const double* A_ub,
                        const double* b_ub, const double* lower, const double* upper,
                        const double* x, const double* y) {
  alignas(64) static char memory[1 << 14];
  Arena arena{memory, 0};
  const ConstrainedFit fit{true, m, n, p, p, A, b, A_ub, b_ub, nullptr, nullptr, lower, upper};
  return ConstrainedCheck(m, n, arena, arena).optimality(fit, x, y);
}
