// Hands plans and multipliers straight to the check of an integer program, for
// test_integer_proof.py. It includes no part of the search.
#include <cstring>
#include <vector>

#include "src/arguments.h"
#include "src/team/team_cpu.h"
// The team policy must come before team.h.
#include "src/team/team.h"
// The rest needs team.h.
#include "src/lp/check.h"
// The proof needs that check's constants.
#include "host/integer/proof/incumbent.h"
#include "host/integer/proof/propagation.h"
#include "host/integer/proof/rounding.h"
// The pattern needs the types above.
#include "../dense_pattern.h"

// `numbers` has a dense A by rows, the costs, the lower limits and the upper limits. `out` gets the
// plan's violation, the bound from y, whether y proves infeasibility, the right side of the cut
// from y (or NaN), and that cut's entries.
extern "C" void judge(int m, int n, const double* numbers, const i8* integrality,
                      const double* point, const double* y, double divisor, double* out) {
  std::vector<double> room(1 << 16);
  Arena arena{reinterpret_cast<char*>(room.data()), 0};
  DensePattern dense(m, n);
  Program<double> given(m, n, m * n, arena);
  static_cast<Pattern&>(given) = dense.pattern();
  copy_items(given.entry, numbers, m * n);
  copy_items(given.cost, numbers + m * n, n);
  copy_items(given.lower, numbers + m * n + n, n + m);
  copy_items(given.upper, numbers + m * n + 2 * n + m, n + m);

  i64 operations = 0;
  Formulation lp(given, 1, n, arena);
  Propagation propagation(lp, operations, arena);
  DualBound bound(lp, operations, arena);
  Rounding rounding(lp, point, operations, arena);
  Incumbent best(lp, arena);
  Multipliers multipliers(m, arena);
  for (int i = 0; i < m; ++i) multipliers.push({i, y[i]});
  lp.prepare(integrality);
  propagation.prepare();
  rounding.prepare();
  fill(lp.scale, n + m, 1.0);
  const bool may_have_plan = lp.reset() && propagation.at_root(infinite);
  out[0] = best.violation_of(point);
  out[1] = infinite;
  out[2] = 1;
  out[3] = not_a_number<double>();
  if (!may_have_plan) return;
  bound.begin(1e-9);
  out[1] = larger(bound.of_objective(multipliers, false).value,
                  bound.of_objective(multipliers, true).value);
  out[2] = bound.proves_infeasible(multipliers, false) || bound.proves_infeasible(multipliers, true);
  if (!rounding.combine(multipliers) || !rounding.add_cut(divisor)) return;
  out[3] = lp.lower[n + m];
  lp.for_row(m, [&](int j, double a) { out[4 + j] = a; });
}
