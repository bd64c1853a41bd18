// Proves a bound on a node's objective from any multipliers (Neumaier and Shcherbina, 2004).
//
// With s = A x, the objective c x equals (c - A'y) x + y s for every y. The least of that over the
// bounds on x and s is a bound. Without c, a positive least shows that the node has no plan.
//
// A variable with no bound needs a reduced cost of exactly zero, which rounding never leaves. As in
// the check of a linear program, a reduced cost counts as zero if it is within the tolerance of its
// terms, and the bound is lowered in proportion. A small integer, such as the binary beside a big
// M, gets no such allowance.
#pragma once
#include "../../../src/team/precise.h"
#include "formulation.h"

struct ProvedBound {
  double value;
  double rounding;  // This has been taken off `value`, to allow for rounding error.
};

struct DualBound {
  const Formulation& lp;
  i64& operations;
  double* reduced;  // These are the reduced costs of the last proof.

  DualBound(const Formulation& formulation, i64& counter, Arena& arena)
      : lp(formulation), operations(counter), reduced(arena.take<double>(lp.columns)),
        terms(arena.take<double>(lp.columns)), forgiven(arena.take<double>(lp.columns)) {}

  // This must be called once the root's bounds are known.
  void begin(double tol) {
    fill(forgiven, lp.columns, tol);
    for (int j : lp.integers)
      if (larger(-lp.lower[j], lp.upper[j]) < 0x1p20) forgiven[j] = 0;
  }

  // A `precise` bound is slower, but loses nothing to a big M whose integer is fixed.
  ProvedBound of_objective(const Multipliers& y, bool precise) { return least(y, 1, precise); }
  bool proves_infeasible(const Multipliers& y, bool precise) {
    return least(y, 0, precise).value > 0;
  }

 private:
  using V = Pack<double>;
  double *terms, *forgiven;

  bool is_fixed(int j) const { return lp.lower[j] == lp.upper[j]; }

  // Moves the terms of a row's fixed variables to its limit, in twice the precision. Returns the
  // new limit, and the size of which its error is one rounding.
  struct Limit { double value, size; };
  Limit without_fixed(int row, double limit) const {
    CompensatedSum sum{splat(limit), V{}};
    double size = magnitude(limit);
    lp.for_row(row, [&](int j, double a) LX_LAMBDA {
      if (!is_fixed(j)) return;
      sum.add_product(splat(-a), splat(lp.lower[j]));
      size += magnitude(a * lp.lower[j]);
    });
    const double value = sum.value()[0], length = lp.length(row) + 1;
    return {value, magnitude(value) + length * length * epsilon<double> * size};
  }

  ProvedBound least(const Multipliers& y, double cost_weight, bool precise) {
    const int n = lp.columns;
    packs<double>(n, [&](int j) LX_LAMBDA {
      store(reduced + j, cost_weight * load(lp.cost + j));
      store(terms + j, magnitude(load(reduced + j)));
    });
    double sum = 0, size = 0;
    for (const Multiplier& each : y) {
      const double weight = each.weight, limit = (weight > 0 ? lp.lower : lp.upper)[n + each.row];
      if (!is_finite(limit)) continue;  // Any multipliers will do, so this one becomes zero.
      const Limit side = precise ? without_fixed(each.row, limit) : Limit{limit, magnitude(limit)};
      sum += weight * side.value;
      size += magnitude(weight) * side.size;
      lp.for_row(each.row, [&](int j, double a) LX_LAMBDA {
        if (precise && is_fixed(j)) return;
        reduced[j] -= weight * a;
        terms[j] += magnitude(weight * a);
      });
      operations += 5 + 2 * lp.length(each.row);
    }
    V sums{}, sizes{}, worst{};
    packs<double>(n, [&](int j) LX_LAMBDA {
      const V d = load(reduced + j), all = load(terms + j);
      const V end = d > V{} ? load_first(lp.lower + j, n - j) : load_first(lp.upper + j, n - j);
      const auto is_zero = magnitude(d) <= load(forgiven + j) * all;
      worst = larger(is_zero ? magnitude(d) / all : V{}, worst);
      store(reduced + j, is_zero ? V{} : d);
      sums += is_zero ? V{} : d * end;
      sizes += is_zero ? V{} : all * magnitude(end);
    });
    operations += 30 + n;
    const double share = rounding_share<double> + y.size * epsilon<double>;
    const double rounding =
        (share + leak_factor<double> * team_max(worst)) * (size + team_sum(sizes));
    const double value = sum + team_sum(sums) - rounding;
    return is_finite(value) ? ProvedBound{value, rounding} : ProvedBound{-infinite, 0};
  }
};
