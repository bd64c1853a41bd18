// A basis kept as its dense tableau, for pivots.h. This is the fastest form for small programs and
// for a study's core (study/core.h). Elimination is less stable than QR, so its answers count only
// once they pass the check.
#pragma once
#include "pivots.h"
#include "program.h"

template <class T> struct Tableau {
  int rows, columns, stride;
  T *table, *gathered, *pivot_row;

  static i64 size(int m, int n) { return i64(m) * padded<T>(n); }

  Tableau(int m, int n, T* storage, Arena& arena)
      : rows(m), columns(n), stride(padded<T>(n)), table(storage) {
    gathered = arena.take<T>(m);
    pivot_row = arena.take<T>(n);
  }

  void clear() {
    together([&]() LX_LAMBDA {
      fill_no_sync(table, rows * stride, T(0));
      fill_no_sync(gathered, rows, T(0));
    });
  }
  LX_INLINE T& at(int r, int c) const { return table[i64(r) * stride + c]; }
  LX_INLINE bool is_fresh() const { return true; }
  LX_INLINE const T* row(int r) const { return &at(r, 0); }
  LX_INLINE T* column(int c) {
    each(rows, [&](int r) LX_LAMBDA { gathered[r] = at(r, c); });
    return gathered;
  }

  // Pivots on entry (r, c). It always returns true, since a tableau never asks to be factored.
  LX_INLINE bool update(int r, int c, const T* old_row, const T* old_column) {
    constexpr int width = steps_at_once > 1 ? 2 : 1;  // More rows would spill a GPU's registers.
    const T inverse = 1 / old_column[r];
    const int n = columns;
    T* const factor = pivot_row;
    const bool holds_pivot = Team::holds(c);
    together([&]() LX_LAMBDA {
      packs_no_sync<T>(n,
                       [&](int j) LX_LAMBDA { store(factor + j, -inverse * load(old_row + j)); });
      // Rows that hold only the residue of a cancellation are left alone, which keeps them sparse.
      for_nonzero_groups<width>(old_column, rows, epsilon<T>, [&](const int* group) LX_LAMBDA {
        T *to[width], entry[width];
        unrolled<width>([&](int k) LX_LAMBDA {
          to[k] = &at(group[k], 0);
          entry[k] = old_column[group[k]];
        });
        packs_no_sync<T>(n, [&](int j) LX_LAMBDA {
          Pack<T> sum[width];
          unrolled<width>(
              [&](int k) LX_LAMBDA { sum[k] = load(to[k] + j) + entry[k] * load(factor + j); });
          unrolled<width>([&](int k) LX_LAMBDA { store(to[k] + j, sum[k]); });
        });
        if (holds_pivot) unrolled<width>([&](int k) LX_LAMBDA { to[k][c] = entry[k] * inverse; });
      });
      T* const to = &at(r, 0);
      packs_no_sync<T>(n, [&](int j) LX_LAMBDA { store(to + j, load(factor + j)); });
      if (holds_pivot) to[c] = inverse;
    });
    return true;
  }
};

// Brings each non-basic variable that is `wanted` into the basis. It replaces the unwanted basic
// variable with the largest pivot, unless all such pivots are within 1024 roundings of zero.
// trade(r, c, row, column) makes the exchange.
template <class T, class Basis, class Wanted, class Trade>
void install(Basis& basis, const Pivots<T>& p, Wanted wanted, Trade trade) {
  for (int c = 0; c < p.columns; ++c) {
    if (!wanted(p.nonbasic[c])) continue;
    T* const pivots = basis.column(c);
    each(p.rows, [&](int r) { if (wanted(p.basic[r])) pivots[r] = 0; });
    const int r = argmax(p.rows, 1024 * epsilon<T>,
                         [&](int i) LX_LAMBDA { return magnitude(load(pivots + i)); });
    if (r >= 0) trade(r, c, basis.row(r), basis.column(c));
  }
}

// This is the tableau of a whole program. The columns of its non-basic slacks hold inv(B), so it
// can also solve with the basis, which iterative refinement needs.
template <class T> struct FullTableau : Tableau<T> {
  const Program<T>& lp;
  Pivots<T>& p;
  int* wanted;

  FullTableau(const Program<T>& program, Pivots<T>& pivots, T* storage, Arena& arena)
      : Tableau<T>(program.rows, program.columns, storage, arena), lp(program), p(pivots) {
    wanted = arena.take<int>(lp.variables());
  }

  // Rebuilds the tableau from the data. It reorders the positions, so it always returns false.
  LX_OUTLINE bool factor() {
    const int m = lp.rows, n = lp.columns;
    each(n, [&](int c) { wanted[p.nonbasic[c]] = 0; p.nonbasic[c] = c; });
    each(m, [&](int r) { wanted[p.basic[r]] = 1; p.basic[r] = n + r; });
    this->clear();
    each(m, [&](int i) {
      for (int q = lp.row_start[i]; q < lp.row_start[i + 1]; ++q) {
        const int j = lp.row_column[q];
        this->at(i, j) = lp.entry[q] * lp.scale[j] * lp.inverse_scale[n + i];
      }
    });
    install(*this, p, [&](int k) { return wanted[k] != 0; },
            [&](int r, int c, const T* row, const T* column) {
              this->update(r, c, row, column);
              alone([&] { exchange_values(p.basic[r], p.nonbasic[c]); });
            });
    return false;
  }
  bool is_usable() const { return true; }

  // Solves B out = rhs.
  LX_OUTLINE void solve(T* rhs, T* out) {
    const int n = lp.columns;
    fill(this->pivot_row, n, T(0));
    each(n, [&](int c) { if (p.nonbasic[c] >= n) this->pivot_row[c] = rhs[p.nonbasic[c] - n]; });
    for (int r = 0; r < lp.rows; ++r) {
      const T sum = dot(this->row(r), this->pivot_row, n);
      alone([&] { out[r] = p.basic[r] >= n ? sum - rhs[p.basic[r] - n] : sum; });
    }
  }

  // Solves B' out = rhs.
  LX_OUTLINE void solve_transposed(T* rhs, T* out) {
    const int n = lp.columns;
    fill(this->pivot_row, n, T(0));
    for_nonzeros(rhs, lp.rows, T(0),
                 [&](int r) { add_multiple(this->pivot_row, this->row(r), rhs[r], n); });
    each(n, [&](int c) { if (p.nonbasic[c] >= n) out[p.nonbasic[c] - n] = this->pivot_row[c]; });
    each(lp.rows, [&](int r) { if (p.basic[r] >= n) out[p.basic[r] - n] = -rhs[r]; });
  }
};
