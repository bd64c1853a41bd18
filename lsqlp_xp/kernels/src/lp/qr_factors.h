// Dense QR factors of a basis (Übi 2001). Householder reflections factor it, and Givens rotations
// replace a column. This is the most stable form of a basis, and the simplex falls back on it.
//
// Each row holds a row of R and a row of Q' side by side. R's columns stay at their positions in
// the basis, and `order` lists them in the order that makes R triangular.
#pragma once
#include "../team/orthogonal.h"
#include "pivots.h"
#include "program.h"

template <class T> struct QrFactors {
  const Program<T>& lp;
  Pivots<T>& p;
  const int m, half;
  RowMatrix<T> both;
  int* order;
  T* rotated;  // This is Q' times the right side of the last solve.
  int updates = 0;

  static i64 size(int rows) { return RowMatrix<T>::size(rows, 2 * padded<T>(rows)); }

  QrFactors(const Program<T>& program, Pivots<T>& pivots, T* storage, Arena& arena)
      : lp(program), p(pivots), m(program.rows), half(padded<T>(m)),
        both(m, 2 * half, storage, arena), order(arena.take<int>(m)), rotated(arena.take<T>(m)) {}

  bool is_usable() const { return true; }

  // Factors the basis. Returns false if dependent columns had to be replaced by slacks.
  LX_OUTLINE bool factor() {
    for (int i = 0; i < m; ++i) fill(both.row(i), 2 * half, T(0));
    each(m, [&](int r) {
      both.at(r, half + r) = 1;
      lp.for_scaled_column(p.basic[r], [&](int i, T a) { both.at(i, r) = a; });
    });
    alone([&] {  // The slacks go first, since their reflections are mere swaps.
      int front = 0, back = m;
      for (int r = 0; r < m; ++r) order[p.basic[r] >= lp.columns ? front++ : --back] = r;
    });
    bool intact = true;
    for (int k = 0; k < m; ++k) {
      const int r = order[k];
      T size = 0;
      lp.for_scaled_column(p.basic[r], [&](int, T a) { size = larger(size, magnitude(a)); });
      if (both.prepare_reflection(k, r) < 0 || !(magnitude(both.head) > epsilon<T> * size / 4)) {
        substitute_slack(k, r);
        both.prepare_reflection(k, r);
        intact = false;
      }
      if (both.tau != 0)
        packs<T>(2 * half, [&](int c) { both.reflect_pack(k, c, [](int, Pack<T>, int) {}); });
      both.finish_reflection(k, r);
    }
    updates = 0;
    return intact;
  }

  // These two solve B out = rhs and B' out = rhs. The second overwrites `rhs`.
  LX_OUTLINE void solve(T* rhs, T* out) {
    for (int k = 0; k < m; ++k) {
      const T sum = dot(both.row(k) + half, rhs, m);
      alone([&] { rotated[k] = sum; });
    }
    both.back_substitute(order, m, m, rotated, out);
  }

  LX_OUTLINE void solve_transposed(T* rhs, T* out) {
    fill(out, m, T(0));
    for (int k = 0; k < m; ++k) {
      const T t = rhs[order[k]] / both.at(k, order[k]);
      if (t == 0) continue;
      add_multiple(rhs, both.row(k), -t, m);
      add_multiple(out, both.row(k) + half, t, m);
    }
  }

  // Puts at position r the column whose negative was last solved for, and moves r to the end of the
  // order. Returns false once the basis should be factored afresh.
  LX_OUTLINE bool replace(int r, const T*) {
    int from = 0;
    while (order[from] != r) ++from;
    each(m, [&](int k) { both.at(k, r) = -rotated[k]; });
    alone([&] {
      for (int k = from; k + 1 < m; ++k) order[k] = order[k + 1];
      order[m - 1] = r;
    });
    for (int k = from; k + 1 < m; ++k)
      if (both.at(k + 1, order[k]) != 0) both.rotate(k, order[k]);
    return ++updates < 50 + m / 2;  // By then the updates have cost as much as factoring.
  }

 private:
  // Gives position r to the non-basic slack that lies furthest from the first k columns.
  LX_OUTLINE void substitute_slack(int k, int r) {
    const int n = lp.columns;
    const int chosen = Team::share([&] {
      int best = 0;
      T longest = -1;
      for (int c = 0; c < n && Team::rank() == 0; ++c) {
        if (p.nonbasic[c] < n) continue;
        T length = 0;
        for (int i = k; i < m; ++i) length += magnitude(both.at(i, half + p.nonbasic[c] - n));
        if (!(length <= longest)) longest = length, best = c;
      }
      return best;
    }());
    alone([&] { exchange_values(p.basic[r], p.nonbasic[chosen]); });
    each(m, [&](int i) { both.at(i, r) = -both.at(i, half + p.basic[r] - n); });
  }
};
