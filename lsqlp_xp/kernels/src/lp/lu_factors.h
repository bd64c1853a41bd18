// Sparse LU factors of a basis, followed by one eta vector for each column that has been replaced
// since (the product form). This is the fast path for sparse programs. It is less stable than
// qr_factors.h, so its answers count only once they pass the check.
#pragma once
#include "markowitz.h"
#include "pivots.h"
#include "program.h"

template <class T> struct LuFactors {
  // After this many updates the basis is factored afresh.
  static constexpr int most_etas = 48;

  const Program<T>& lp;
  Pivots<T>& p;
  const int m, stride;
  Markowitz<T> work;
  Triangles<T> f;
  T* etas;  // These are dense, because at these sizes whole packs are faster than indices.
  int* eta_position;
  int updates = 0, rank = 0;

  static i64 size(int rows) { return i64(rows) * rows; }

  LuFactors(const Program<T>& program, Pivots<T>& pivots, i64 nonzeros, T* storage, Arena& arena)
      : lp(program), p(pivots), m(program.rows), stride(padded<T>(m)), work(m, storage, arena) {
    f.capacity = int(smaller(size(m), 16 * (nonzeros + m)) + 2 * m);
    f.steps = arena.take<Elimination<T>>(f.capacity);
    f.row_of = arena.take<int>(m);
    f.order = arena.take<int>(m);
    f.inverse_pivot = arena.take<T>(m);
    etas = arena.take<T>(most_etas * stride);
    eta_position = arena.take<int>(most_etas);
  }

  bool is_usable() const { return rank == m; }

  // Factors the basis. Returns false if dependent columns had to be replaced by slacks.
  LX_OUTLINE bool factor() {
    updates = 0;
    for (int attempt = 0; attempt < 3; ++attempt) {
      alone([&] {
        work.clear();
        for (int r = 0; r < m; ++r)
          lp.for_scaled_column(p.basic[r], [&](int i, T a) { if (a != 0) work.insert(i, r, a); });
        rank = work.eliminate(f);
        if (rank >= 0 && rank < m) substitute_slacks();
      });
      rank = Team::share(rank);
      f.lower_end = Team::share(f.lower_end);
      f.upper_begin = Team::share(f.upper_begin);
      if (rank == m || rank < 0) return attempt == 0;
    }
    return false;
  }

  // These two solve B out = rhs and B' out = rhs. Both overwrite `rhs`.
  LX_OUTLINE void solve(T* rhs, T* out) {
    const Elimination<T>* const steps = f.steps;
    alone([&] {
      for (int e = 0; e < f.lower_end; ++e)
        rhs[steps[e].to] -= steps[e].factor * rhs[steps[e].from];
    });
    each(m, [&](int r) { out[r] = rhs[f.row_of[r]] * f.inverse_pivot[r]; });
    alone([&] {
      for (int e = f.upper_begin; e < f.capacity; ++e)
        out[steps[e].to] -= steps[e].factor * out[steps[e].from];
    });
    for (int e = 0; e < updates; ++e) {
      const int r = eta_position[e];
      const T lead = out[r], *eta = etas + e * stride;
      if (lead == 0) continue;
      add_multiple(out, eta, lead, m);
      alone([&] { out[r] = lead * eta[r]; });
    }
  }

  LX_OUTLINE void solve_transposed(T* rhs, T* out) {
    const Elimination<T>* const steps = f.steps;
    for (int e = updates - 1; e >= 0; --e) {
      const T sum = dot(etas + e * stride, rhs, m);
      alone([&] { rhs[eta_position[e]] = sum; });
    }
    alone([&] {
      for (int e = f.capacity - 1; e >= f.upper_begin; --e)
        rhs[steps[e].from] -= steps[e].factor * rhs[steps[e].to];
    });
    each(m, [&](int r) { out[f.row_of[r]] = rhs[r] * f.inverse_pivot[r]; });
    alone([&] {
      for (int e = f.lower_end - 1; e >= 0; --e)
        out[steps[e].from] -= steps[e].factor * out[steps[e].to];
    });
  }

  // Puts the variable whose tableau column is given at position r. Returns false once there is no
  // room for another update.
  bool replace(int r, const T* column) {
    T* eta = etas + updates * stride;
    const T inverse = -1 / column[r];
    packs<T>(m, [&](int i) { store(eta + i, inverse * load(column + i)); });
    alone([&] {
      eta[r] = inverse;
      eta_position[updates] = r;
    });
    return ++updates < most_etas;
  }

 private:
  // Gives each position that has no pivot to the slack of a row that has none.
  void substitute_slacks() {
    const int n = lp.columns;
    for (int c = 0, r = 0; c < n; ++c) {
      if (p.nonbasic[c] < n || work.row_count[p.nonbasic[c] - n] == work.done) continue;
      while (r < m && f.row_of[r] >= 0) ++r;
      if (r < m) exchange_values(p.basic[r++], p.nonbasic[c]);
    }
  }
};
