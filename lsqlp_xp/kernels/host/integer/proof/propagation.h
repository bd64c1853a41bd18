// Tightens bounds and coefficients from the least and the greatest activity of each row
// (Savelsbergh, 1994). Every step is widened by the rounding error of its sums.
#pragma once
#include "formulation.h"

struct Propagation {
  Formulation& lp;
  i64& operations;

  Propagation(Formulation& formulation, i64& counter, Arena& arena)
      : lp(formulation), operations(counter), queue(8 * i64(lp.model_rows) + 8, arena),
        is_queued(arena.take<i8>(lp.model_rows)), every_column(arena.take<int>(lp.columns)) {}

  void prepare() {
    for (int i = 0; i < lp.model_rows; ++i) is_queued[i] = 0;
    for (int j = 0; j < lp.columns; ++j) every_column[j] = j;
  }

  // Tightens all bounds, given that the objective is at most `best`, and then the coefficients.
  // Returns false if no such plan exists.
  bool at_root(double best) {
    for (int i = 0; i < lp.model_rows; ++i) enqueue(i);
    bool holds = run<true>();
    if (holds && best < infinite) {
      holds = tighten_bounds<true>({lp.columns, every_column, lp.cost, -infinite, best});
      holds = run<true>() && holds;
    }
    for (int i = 0; i < lp.model_rows && holds; ++i) tighten_coefficients(i);
    return holds;
  }

  // Tightens the integers' bounds after those of column j have changed. Returns false if the node
  // has no plan.
  bool after_change(int j) {
    enqueue_rows_of(j);
    return run<false>();
  }

 private:
  struct Row {
    int length;
    const int* column;
    const double* entry;
    double lower, upper;
  };
  // An Extreme is the least or the greatest activity of a row. The terms that are infinite are
  // counted apart from the others.
  struct Extreme {
    double sum = 0, terms = 0;
    int infinities = 0;

    LX_INLINE void add(double term) {
      const bool counts = is_finite(term);
      sum += counts ? term : 0;
      terms += counts ? magnitude(term) : 0;
      infinities += !counts;
    }
    double rounding(double limit, int length) const {
      return (decimal_rounding + length * epsilon<double>) * (terms + magnitude(limit));
    }
  };

  List<int> queue;  // Its capacity ends a propagation that would creep on for long.
  i8* is_queued;
  int* every_column;

  Row row(int i) const {
    const int first = lp.row_start[i], k = lp.columns + i;
    return {lp.length(i), lp.row_column + first, lp.entry + first, lp.lower[k], lp.upper[k]};
  }

  LX_INLINE void enqueue(int i) {
    if (is_queued[i] || queue.is_full()) return;
    is_queued[i] = 1;
    queue.push(i);
  }
  void enqueue_rows_of(int j) {
    for (int q = lp.column_start[j]; q < lp.column_start[j + 1]; ++q) enqueue(lp.column_row[q]);
  }

  template <bool continuous_too> bool run() {
    bool holds = true;
    for (int next = 0; next < queue.size; ++next) {
      holds = holds && tighten_bounds<continuous_too>(row(queue[next]));
      is_queued[queue[next]] = 0;
    }
    queue.size = 0;
    return holds;
  }

  // Adds up a row's extremes, and returns the most by which one term that may be tightened varies.
  template <bool continuous_too> LX_INLINE double measure(Row row, Extreme& least, Extreme& most) {
    double widest = 0;
    for (int q = 0; q < row.length; ++q) {
      const int j = row.column[q];
      const double a = row.entry[q], at_lower = a * lp.lower[j], at_upper = a * lp.upper[j];
      if (a == 0) continue;
      least.add(smaller(at_lower, at_upper));
      most.add(larger(at_lower, at_upper));
      const double width = magnitude(at_upper - at_lower);
      widest = larger(continuous_too ? width : lp.grid[j] != 0 ? width : 0, widest);
    }
    operations += 10 + 3 * row.length;
    return widest;
  }

  template <bool continuous_too> bool tighten_bounds(Row row) {
    Extreme least, most;
    const double widest = measure<continuous_too>(row, least, most);
    // The finite terms may together rise this far above their least, or fall below their most.
    const double rise = row.upper - least.sum + least.rounding(row.upper, row.length);
    const double fall = most.sum - row.lower + most.rounding(row.lower, row.length);
    if ((!least.infinities && rise < 0) || (!most.infinities && fall < 0)) return false;
    const bool limits_rise =
        least.infinities ? least.infinities == 1 && rise < infinite : rise < widest;
    const bool limits_fall =
        most.infinities ? most.infinities == 1 && fall < infinite : fall < widest;
    if (!limits_rise && !limits_fall) return true;
    for (int q = 0; q < row.length; ++q) {
      const int j = row.column[q];
      const double a = row.entry[q];
      if (a == 0 || lp.lower[j] == lp.upper[j] || (!continuous_too && lp.grid[j] == 0)) continue;
      const double low = smaller(a * lp.lower[j], a * lp.upper[j]);
      const double high = larger(a * lp.lower[j], a * lp.upper[j]);
      double top = infinite, bottom = -infinite;  // These limit the term a x.
      if (least.infinities == !is_finite(low)) top = rise + (is_finite(low) ? low : 0);
      if (most.infinities == !is_finite(high)) bottom = (is_finite(high) ? high : 0) - fall;
      if (!(top < high || bottom > low)) continue;
      if (!narrow(j, (a > 0 ? bottom : top) / a, (a > 0 ? top : bottom) / a)) return false;
    }
    operations += 4 * row.length;
    return true;
  }

  // Takes those of two implied bounds that gain enough. Returns false if the bounds then cross.
  bool narrow(int j, double low, double high) {
    double &lower = lp.lower[j], &upper = lp.upper[j], least_gain = 0;
    if (lp.grid[j] != 0) {
      low = ceiling_of(low) + 0.0;
      high = floor_of(high);
    } else if (is_finite(upper - lower)) {
      least_gain = (upper - lower) / 8;
    }
    const bool raises = low > lower + least_gain, lowers = high < upper - least_gain;
    if (raises) lower = low;
    if (lowers) upper = high;
    if (raises || lowers) enqueue_rows_of(j);
    return lower <= upper;
  }

  // In a row with one limit, suppose that a single step of an integer variable away from its bound
  // makes the row redundant. Its coefficient then shrinks to the least that still does so. This
  // keeps the same plans, and replaces a big M by the size that it needs.
  void tighten_coefficients(int i) {
    const int k = lp.columns + i;
    if (is_finite(lp.lower[k]) == is_finite(lp.upper[k])) return;
    Extreme least, most;
    const double widest = measure<false>(row(i), least, most);
    const double way = is_finite(lp.upper[k]) ? 1 : -1;
    const Extreme& worst = way > 0 ? most : least;
    double& limit = way > 0 ? lp.upper[k] : lp.lower[k];
    const bool is_exact = lp.grid[k] != 0 && worst.terms + magnitude(limit) < 0x1p52;
    const double excess = way * (worst.sum - limit);
    const double size = is_exact ? excess : excess + worst.rounding(limit, lp.length(i));
    if (worst.infinities || !(excess > 0x1p-40 * worst.terms) || size >= widest) return;
    for (int q = lp.row_start[i]; q < lp.row_start[i + 1]; ++q) {
      const int j = lp.row_column[q];
      double& a = lp.entry[q];
      if (lp.grid[j] == 0 || lp.lower[j] == lp.upper[j] || !(size < 0.99 * magnitude(a))) continue;
      const double end = way * a > 0 ? lp.upper[j] : lp.lower[j], shrunk = a > 0 ? size : -size;
      limit = __builtin_fma(-a, end, limit) + shrunk * end;
      a = shrunk;
      if (!is_exact) lp.grid[k] = 0;
    }
  }
};
