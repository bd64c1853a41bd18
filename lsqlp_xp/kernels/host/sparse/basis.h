// A basis of [A, -I] for the sparse simplex, with its factors and the rows and columns of its
// tableau. A basic variable's place is called its step, because it is numbered by the step of the
// elimination in which it was the pivot (see factors.h).
#pragma once
#include "factors.h"

// A ScaledMatrix is stored by columns, with the scale factors applied. Variables are numbered
// columns first, then rows.
struct ScaledMatrix {
  int rows = 0, columns = 0;
  Ints start;
  std::vector<Entry> entries;
  Lists<Entry> by_rows;  // `list_rows` makes this from the columns.

  int variables() const { return columns + rows; }

  void list_rows() {
    Ints in_row(rows);
    for (const Entry& e : entries) ++in_row[e.index];
    by_rows.lay_out(rows, [&](int i) { return in_row[i]; });
    for (int j = 0; j < columns; ++j)
      for_column(j, [&](int i, double a) { by_rows.push(i, {j, a}); });
  }

  // Calls visit(row, value) for each entry in variable k's column of [A, -I].
  template <class F> LX_INLINE void for_column(int k, F visit) const {
    if (k >= columns) return visit(k - columns, -1.0);
    for (int q = start[k]; q < start[k + 1]; ++q) visit(entries[q].index, entries[q].value);
  }
};

// A Basis holds no limit and no cost, so a copy of it serves any program with the same matrix.
struct Basis {
  // A smaller entry of the scaled tableau, under about 50 roundings of 1, is taken for zero.
  static constexpr double tiny = 1e-14;

  Ints basic;  // This gives the variable at each step.
  Ints position;  // This gives each variable's step, or -1 if it is not basic.
  Factors factors;

  // Takes as many of these variables as are independent, and fills up with slacks.
  void choose(const ScaledMatrix& A, const Ints& wanted, Elimination& scratch, double threshold) {
    factor(A, wanted, scratch, threshold);
    has_nonbasic = false;
  }

  // Factors the basis afresh. Returns false if it was singular, and so has changed.
  bool refactor(const ScaledMatrix& A, Elimination& scratch, double threshold) {
    const Ints before = basic;
    factor(A, before, scratch, threshold);
    if (int(scratch.pivots.size()) == A.rows) return true;
    choose(A, Ints(basic), scratch, threshold);
    return false;
  }

  // Adds `factor` times variable k's column to v, whose rows are numbered by step.
  LX_INLINE void add_column(const ScaledMatrix& A, int k, double factor, MarkedVector& v) const {
    A.for_column(k, [&](int i, double a) LX_LAMBDA { v.add(factors.step_of_row[i], factor * a); });
  }

  // Sets `column` to how far each basic variable falls when variable k rises by 1.
  void tableau_column(const ScaledMatrix& A, int k, MarkedVector& column,
                      std::vector<Entry>* spike) const {
    column.clear();
    add_column(A, k, 1.0, column);
    factors.solve(column, tiny, spike);
  }

  // Sets rho to row p of inv(B).
  void inverse_row(int p, MarkedVector& rho, std::vector<Entry>* partial) const {
    rho.clear();
    rho.add(p, 1.0);
    factors.solve_transposed(rho, tiny, partial);
  }

  // Sets `row` to the product of rho with each non-basic column.
  void tableau_row(const ScaledMatrix& A, const MarkedVector& rho, MarkedVector& row) const {
    row.clear();
    rho.for_each([&](int p, double weight) LX_LAMBDA {
      if (magnitude(weight) <= tiny) return;
      const int i = factors.row_of[p];
      if (has_nonbasic) {
        for (const Entry& e : nonbasic[i]) row.add(e.index, weight * e.value);
      } else {
        for (const Entry& e : A.by_rows[i])
          if (position[e.index] < 0) row.add(e.index, weight * e.value);
      }
      if (position[A.columns + i] < 0) row.add(A.columns + i, -weight);
    });
  }

  void exchange(const ScaledMatrix& A, int p, int entering, double pivot,
                const std::vector<Entry>& spike, const std::vector<Entry>& partial) {
    const int leaving = basic[p];
    factors.replace(p, pivot, spike, partial);
    if (has_nonbasic && entering < A.columns)
      A.for_column(entering, [&](int i, double) { extract(nonbasic, i, entering); });
    if (has_nonbasic && leaving < A.columns) release(A, leaving);
    position[leaving] = -1;
    position[entering] = p;
    basic[p] = entering;
    if (!has_nonbasic && factors.updates >= few_pivots) list_nonbasic(A);
  }

 private:
  // A solve with fewer pivots than this does not repay the making of `nonbasic`.
  static constexpr int few_pivots = 16;

  Lists<Entry> nonbasic;  // This holds the non-basic columns of A, by rows.
  bool has_nonbasic = false;

  void list_nonbasic(const ScaledMatrix& A) {
    nonbasic.lay_out(A.rows, [&](int i) { return A.by_rows.length(i); });
    for (int j = 0; j < A.columns; ++j)
      if (position[j] < 0) release(A, j);
    has_nonbasic = true;
  }

  // Adds column j to the non-basic columns.
  void release(const ScaledMatrix& A, int j) {
    A.for_column(j, [&](int i, double a) { nonbasic.push(i, {j, a}); });
  }

  void factor(const ScaledMatrix& A, const Ints& wanted, Elimination& scratch, double threshold) {
    scratch.columns.lay_out(int(wanted.size()), [&](int c) {
      return wanted[c] < A.columns ? A.start[wanted[c] + 1] - A.start[wanted[c]] : 1;
    });
    for (int c = 0; c < int(wanted.size()); ++c)
      A.for_column(wanted[c], [&](int i, double a) { scratch.columns.push(c, {i, a}); });
    scratch.run(A.rows, threshold);
    basic = factors.take(scratch, A.rows);
    position.assign(A.variables(), -1);
    for (int p = 0; p < A.rows; ++p) {
      basic[p] = basic[p] < 0 ? A.columns + factors.row_of[p] : wanted[basic[p]];
      position[basic[p]] = p;
    }
  }
};
