// Derives a cut from any combination of rows, by mixed-integer rounding.
//
// The combination is an equation in the columns and the rows' activities. Each variable is replaced
// by its distance t from one of its bounds, which gives sum(a t) = b. Where b is fractional,
// Gomory's mixed-integer cut sum(k t) >= 1 follows. Dividing the equation first gives the rounding
// cuts of Marchand and Wolsey (2001).
//
// The cut's right side is lowered by all that rounding error can change within the bounds. For a
// variable that has no bound, the error is forgiven as in dual_bound.h.
#pragma once
#include "formulation.h"

struct Rounding {
  // A b that is nearer than this to a whole number would magnify the errors too much.
  static constexpr double least_fraction = 0.002;
  // A cut's entries, when scaled, are at least this share of its largest.
  static constexpr double least_entry = 1e-6;
  // A coefficient within this share of its terms is taken for zero.
  static constexpr double cancelled = 0x1p-44;

  // A Term is one variable of the equation. It equals `anchor` + `way` t.
  struct Term {
    int k;
    double a, way, anchor, error;
  };

  Formulation& lp;
  i64& operations;
  const double* point;  // This has a value for each variable. It affects only a cut's strength.
  SparseSum equation;
  List<Term> terms;

  Rounding(Formulation& formulation, const double* values, i64& counter, Arena& arena)
      : lp(formulation), operations(counter), point(values),
        equation(lp.columns + lp.most_rows, arena), terms(lp.columns + lp.most_rows, arena),
        cut(lp.columns, arena) {}

  void prepare() {
    equation.prepare();
    cut.prepare();
  }

  // Forms the equation y (s - A x) = 0, in which each variable is measured from its nearer bound.
  // Returns false if it holds a variable that has no bound at all.
  bool combine(const Multipliers& y) {
    equation.clear();
    for (const Multiplier& each : y) {
      equation.add(lp.columns + each.row, each.weight);
      lp.for_row(each.row, [&](int j, double a) LX_LAMBDA { equation.add(j, -each.weight * a); });
      operations += 4 * lp.length(each.row);
    }
    const double share = cancelled + (y.size + equation.members.size) * epsilon<double>;
    terms.size = 0;
    b = error = 0;
    operations += 8 * equation.members.size;
    for (int k : equation.members) {
      const double e = equation.value[k];
      error += share * equation.terms[k] * reach(k);
      if (magnitude(e) <= cancelled * equation.terms[k]) continue;
      const bool from_upper = lp.upper[k] - point[k] < point[k] - lp.lower[k];
      const double anchor = from_upper ? lp.upper[k] : lp.lower[k], way = from_upper ? -1 : 1;
      if (!is_finite(anchor)) return false;
      b -= e * anchor;
      if (lp.lower[k] < lp.upper[k])
        terms.push({k, way * e, way, anchor, cancelled * equation.terms[k]});
    }
    return true;
  }

  // Returns about how far, in scaled units, the cut for this divisor would lie from the point.
  double efficacy(double divisor) {
    if (!set_divisor(divisor)) return 0;
    double violation = right_side, square = 0;
    for (const Term& term : terms) {
      const double k = coefficient(term), scaled = k * lp.scale[term.k];
      violation -= k * term.way * (point[term.k] - term.anchor);
      square += scaled * scaled;
    }
    operations += 6 * terms.size;
    return violation > 0.01 && square > 0 ? violation / root(square) : 0;
  }

  // Adds the cut for this divisor to the formulation, and returns whether there was one.
  bool add_cut(double divisor) {
    if (!set_divisor(divisor) || !lp.has_room_for_cut()) return false;
    cut.clear();
    double right = right_side, size = 1, largest = 0;
    for (const Term& term : terms) {
      const double k = term.way * coefficient(term);
      if (k == 0) continue;
      right += k * term.anchor;
      size += magnitude(k * term.anchor);
      if (term.k < lp.columns) cut.add(term.k, k);
      else lp.for_row(term.k - lp.columns, [&](int j, double a) LX_LAMBDA { cut.add(j, k * a); });
      operations += term.k < lp.columns ? 8 : 4 * lp.length(term.k - lp.columns);
    }
    for (int j : cut.members) {
      size += cut.terms[j] * reach(j);
      if (magnitude(cut.value[j]) <= cancelled * cut.terms[j]) cut.value[j] = 0;
      largest = larger(magnitude(cut.value[j]) * lp.scale[j], largest);
    }
    right -= (cancelled + (terms.size + cut.members.size) * epsilon<double>) * size;
    for (int j : cut.members) right += remove_if_small(j, least_entry * largest / lp.scale[j]);
    if (!(largest > 0 && is_finite(largest) && is_finite(right))) return false;
    lp.add_cut(cut, right);
    return true;
  }

 private:
  SparseSum cut;
  double b = 0, error = 0;  // The equation holds to within `error`.
  double inverse_divisor = 0, per_fraction = 0, per_complement = 0, right_side = 0;

  // Returns the magnitude up to which variable k's rounding errors are allowed for.
  LX_INLINE double reach(int k) const {
    auto size = [&](double bound) { return magnitude(is_finite(bound) ? bound : 16 * point[k]); };
    return larger(size(lp.lower[k]), size(lp.upper[k]));
  }

  bool set_divisor(double divisor) {
    inverse_divisor = 1 / divisor;
    const double side = b * inverse_divisor, fraction = side - floor_of(side);
    if (!(smaller(fraction, 1 - fraction) >= least_fraction)) return false;
    per_fraction = 1 / fraction;
    per_complement = 1 / (1 - fraction);
    right_side = 1 - 2 * error * magnitude(inverse_divisor) * larger(per_fraction, per_complement);
    return right_side > 0.5;
  }

  LX_INLINE double coefficient(const Term& term) const {
    const double a = term.a * inverse_divisor, step = lp.grid[term.k];
    if (step == 0) return larger(a * per_fraction, -a * per_complement);
    const double f = a * step - floor_of(a * step);
    if (smaller(f, 1 - f) <= term.error * magnitude(inverse_divisor) * step) return 0;
    return smaller(f * per_fraction, (1 - f) * per_complement) / step;
  }

  // Replaces an entry under `least` by zero or, if its variable lacks the bound for that, by
  // `least`. Returns what must be added to the right side, so that the cut only gets weaker.
  double remove_if_small(int j, double least) {
    double& a = cut.value[j];
    if (a == 0 || magnitude(a) >= least) return 0;
    const bool can_drop = is_finite(a > 0 ? lp.upper[j] : lp.lower[j]);
    const double replacement = can_drop ? 0 : a > 0 ? least : -least, change = replacement - a;
    a = replacement;
    return change * (change > 0 ? lp.lower[j] : lp.upper[j]);
  }
};
