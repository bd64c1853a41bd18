// Hands an answer straight to the kernels' check (lp/check.h), so that test_check.py can compare it
// with the array engine's.
#include <cstring>

#include "arguments.h"
#include "team/team_cpu.h"
// The team policy must come before team.h.
#include "team/team.h"
// The check needs team.h.
#include "lp/check.h"
// The pattern needs the types above.
#include "dense_pattern.h"

// Returns the error of an optimum if `kind` is 0, of the Farkas vector y if it is 1, and of the ray
// x if it is 2. A is dense, and its zeros are kept as entries.
extern "C" double judge(int kind, int m, int n, double* A, double* c, double* lower, double* upper,
                        const double* x, const double* y) {
  DensePattern dense(m, n);
  Arena nothing{nullptr, 0};  // The scale factors are then null, so the check cannot read them.
  Program<double> lp(m, n, m * n, nothing);
  static_cast<Pattern&>(lp) = dense.pattern();
  lp.entry = A, lp.cost = c, lp.lower = lower, lp.upper = upper;
  const TeamView<double> view{lp};
  const Check<TeamView<double>> check{view};
  return kind == 0 ? check.optimality(x, y, 0.0) : kind == 1 ? check.farkas(y) : check.descent(x);
}
