// The revised simplex's form of a basis. It gives pivots.h the rows and columns of the tableau, and
// computes each on demand from the QR or LU factors that it wraps.
#pragma once
#include "program.h"

template <class T, class Factors> struct Revised : Factors {
  using Factors::lp;
  using Factors::p;
  T *rhs, *multipliers, *products, *tableau_row, *tableau_column;

  template <class... Rest> Revised(Arena& near, Rest&&... rest) : Factors(rest...) {
    rhs = near.take<T>(lp.rows);
    multipliers = near.take<T>(lp.rows);
    products = near.take<T>(padded<T>(lp.columns) + lp.rows);
    tableau_row = near.take<T>(lp.columns);
    tableau_column = near.take<T>(lp.rows);
  }

  bool factor() {
    fill(multipliers, lp.rows, T(0));
    fill(tableau_row, lp.columns, T(0));
    fill(tableau_column, lp.rows, T(0));
    return Factors::factor();
  }
  bool is_fresh() const { return this->updates == 0; }
  bool update(int r, int, const T*, const T* column) { return this->replace(r, column); }

  LX_OUTLINE const T* column(int c) {
    fill(rhs, lp.rows, T(0));
    alone([&] { lp.for_scaled_column(p.nonbasic[c], [&](int i, T a) { rhs[i] = -a; }); });
    this->solve(rhs, tableau_column);
    return tableau_column;
  }

  LX_OUTLINE const T* row(int r) {
    const int n = lp.columns;
    fill(rhs, lp.rows, T(0));
    alone([&] { rhs[r] = 1; });
    this->solve_transposed(rhs, multipliers);
    each(lp.rows, [&](int i) { multipliers[i] *= -lp.inverse_scale[n + i]; });
    lp.multiply_transposed(lp.entry, multipliers, products);
    each(lp.rows, [&](int i) { products[n + i] = -multipliers[i]; });
    each(n, [&](int c) { tableau_row[c] = products[p.nonbasic[c]] * lp.scale[p.nonbasic[c]]; });
    return tableau_row;
  }
};
