// The kernel that finds the rates at which a basis's values and reduced costs change, as the limits
// and the costs move in given directions. A task is one basis. batch/pool/ builds its critical
// regions from these slopes.
#pragma once
#include "given_basis.h"

struct SlopesKernel {
  using Arguments = SlopesArguments;
  // A scaled rate under this share of the largest move, which is 256 roundings, is taken for zero.
  static constexpr double rounding = 0x1p-44;
  // A pivot of the LU is at least this share of its column's largest entry, for accurate slopes.
  static constexpr double pivot_threshold = 0.5;

  const Arguments& a;
  GivenBasis given;
  const Program<double>& lp;
  const Basis& basis;
  const int m, variables;  // The variables are the columns and then the rows' activities.
  MarkedVector solved, row;

  SlopesKernel(const Arguments& arguments, Workspace space)
      : a(arguments), given(a.programs, space.far), lp(given.reader.lp), basis(given.basis),
        m(lp.rows), variables(lp.variables()) {}

  void prepare() {
    solved.resize(m);
    row.resize(variables);
  }

  void run(i64 task) {
    const Directions& directions = a.directions;
    const i64 length = directions.count * variables;
    double *values = a.values.of(task, length), *reduced = a.reduced.of(task, length);
    std::fill_n(values, length, 0.0);
    std::fill_n(reduced, length, 0.0);
    if (!given.factor(task, a.at, pivot_threshold)) return;  // An invalid program has no slopes.
    const i8* const codes = a.at.basis.of(task, variables);
    for (i64 first = 0; first < length; first += variables) {  // Each pass takes one direction.
      follow_limits(codes, &directions.lower[first], &directions.upper[first], values + first);
      follow_costs(&directions.cost[first], reduced + first);
    }
  }

 private:
  // Writes the rate of each variable's value, given the rates of the limits. A nonbasic variable
  // follows the limit that its code names (1 for upper, -1 for lower), and the basic ones make up
  // for that.
  void follow_limits(const i8* codes, const double* lower, const double* upper, double* out) {
    double most = 0;
    for (int k = 0; k < variables; ++k) {
      if (basis.position[k] >= 0) continue;
      out[k] = codes[k] == 1 ? upper[k] : codes[k] == -1 ? lower[k] : 0.0;
      most = larger(magnitude(out[k]) * lp.inverse_scale[k], most);
    }
    if (most == 0) return;
    solved.clear();
    for (int k = 0; k < variables; ++k)
      if (out[k] != 0)
        basis.add_column(given.scaled.A, k, out[k] * lp.inverse_scale[k] / most, solved);
    basis.factors.solve(solved, Basis::tiny);
    solved.for_each([&](int p, double fall) {
      const int k = basis.basic[p];
      if (magnitude(fall) > rounding) out[k] = -fall * most * lp.scale[k];
    });
  }

  // Writes the rate of each reduced cost, given the rates of the costs.
  void follow_costs(const double* cost, double* out) {
    double most = 0;
    for (int k = 0; k < variables; ++k) {
      if (basis.position[k] < 0) out[k] = cost[k];
      else most = larger(magnitude(cost[k]) * lp.scale[k], most);
    }
    if (most == 0) return;
    solved.clear();
    for (int p = 0; p < m; ++p)
      if (const int k = basis.basic[p]; cost[k] != 0) solved.add(p, cost[k] * lp.scale[k] / most);
    basis.factors.solve_transposed(solved, Basis::tiny);
    basis.tableau_row(given.scaled.A, solved, row);
    row.for_each([&](int k, double price) {
      if (magnitude(price) > rounding) out[k] -= price * most * lp.inverse_scale[k];
    });
  }
};
