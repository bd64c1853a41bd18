// Solves one copy of a study within the core.
//
// Small perturbations change only a small part of the nominal basis. The core is the block of the
// nominal tableau in which copies pivot: its rows are the basic variables that may leave, and its
// columns are the non-basic ones that may enter. batch/replay/pilot.py chooses them from the pilot,
// which is a few copies that are solved first.
//
// The tape (see make.h) has computed that block for every lane. Here a team solves it as a small
// dense program, for one copy at a time. Each variable is measured from its value at the nominal
// basis, so rounding errors scale with the move.
#pragma once
#include "core_tableau.h"

template <class T> struct Core {
  const Copies& copies;
  const CoreBlock& block;
  const In<i8>& start;
  const Program<double>& lp;
  const int rows, columns;
  Pivots<T> p;  // Its variables are numbered as in `block.variable`.
  CoreTableau<T> tableau;

  // If `wanted` is false, the core takes no memory and must not be used.
  Core(const SolveArguments& a, const Copies& all, const Program<double>& program, bool wanted,
       Workspace space)
      : copies(all), block(a.core), start(a.start), lp(program), rows(wanted ? int(block.rows) : 0),
        columns(wanted ? int(block.columns) : 0), p(rows, columns, space),
        tableau(block, copies, lp, rows, columns, space) {
    p.tol = Tolerances<T>::usual();
    p.limit = 50 + 4 * (rows + columns);
  }

  // Loads one lane's core, scaled, at the nominal basis.
  LX_OUTLINE void read(int lane) {
    p.clear();
    p.count = 0;
    tableau.read(lane);
    auto distance = [&](const In<int>& limit_slot, int v) LX_LAMBDA {
      const int k = block.variable[v];
      return T((copies.at(limit_slot[k], lane) - copies.at(block.value_slot[v], lane)) *
               lp.inverse_scale[k]);
    };
    const double per_cost = 1 / lp.cost_scale;
    each(columns, [&](int c) LX_LAMBDA {
      const int k = block.variable[c], code = start[k];
      const T low = distance(copies.of.lower, c), high = distance(copies.of.upper, c);
      p.cost[c] = T(copies.at(block.cost_slot[c], lane) * lp.scale[k] * per_cost);
      p.nonbasic[c] = c;
      p.low[c] = low;
      p.high[c] = high;
      p.side[c] = code == 2 ? p.either_way : T(-code);
    });
    each(rows, [&](int r) LX_LAMBDA {
      const int v = columns + r;
      const T lower = distance(copies.of.lower, v), upper = distance(copies.of.upper, v);
      p.basic[r] = v;
      p.lower[r] = lower;
      p.upper[r] = upper;
    });
  }

  Verdict solve() {
    p.restart();
    return p.template run<true>(tableau);
  }

  // Writes the code of each of the core's variables in the present basis, as arguments.h lists
  // them.
  void write_codes(i8* codes) const {
    each(rows, [&](int r) { codes[p.basic[r]] = 0; });
    each(columns, [&](int c) {
      codes[p.nonbasic[c]] = p.side[c] == p.either_way ? 2 : p.side[c] < 0 ? 1 : -1;
    });
  }

  // Goes straight to the basis that a search in lower precision has found.
  LX_OUTLINE void adopt(const i8* codes) {
    install(tableau, p, [&](int v) { return codes[v] == 0; },
            [&](int r, int c, const T* row, const T* column) {
              const T end = codes[p.basic[r]] == 1 ? p.upper[r] : p.lower[r];
              if (is_finite(end))
                p.exchange(tableau, r, c, row, column, (end - p.value[r]) / column[r], end);
            });
    for (int c = 0; c < columns; ++c) {
      const int side = codes[p.nonbasic[c]];
      const T end = side == 1 ? p.high[c] : p.low[c];
      if (T(side) != p.side[c] || !is_finite(end) || side == 0 || side == 2) continue;
      add_multiple(p.value, tableau.column(c), end - p.rest[c], rows);
      alone([&] {
        p.rest[c] = end;
        p.side[c] = T(-side);
      });
    }
  }

  // Sets the inputs of the tape's last part, which start at zero. A column of the core gets how far
  // it has moved. A row gets the reduced cost that its variable has now, negated, or for an
  // infeasible copy its multiplier in the row that proves it.
  LX_OUTLINE void write_answer(Verdict verdict, int lane) {
    auto answer = [&](int v) -> double& { return copies.at(block.answer_slot[v], lane); };
    const bool proof = verdict == Verdict::infeasible;
    const T* const row = proof ? tableau.row(p.proof_index) : nullptr;
    each(rows, [&](int r) {
      const int v = p.basic[r], k = block.variable[v];
      if (v < columns) answer(v) = p.value[r] * lp.scale[k];
      else if (proof && r == p.proof_index) answer(v) = -p.proof_direction * lp.inverse_scale[k];
    });
    each(columns, [&](int c) {
      const int v = p.nonbasic[c], k = block.variable[v];
      if (v < columns) answer(v) = p.rest[c] * lp.scale[k];
      else if (proof) answer(v) = p.proof_direction * row[c] * lp.inverse_scale[k];
      else answer(v) = -p.cost[c] * lp.cost_scale * lp.inverse_scale[k];
    });
  }

  // Writes each column's move along the ray of an unbounded copy. `moves` must start at zero.
  LX_OUTLINE void write_ray(double* moves, int lane) {
    const T* const column = tableau.column(p.proof_index);
    auto put = [&](int v, double step) {
      if (v < columns)
        moves[v * per_pack + lane] = p.proof_direction * step * lp.scale[block.variable[v]];
    };
    each(rows, [&](int r) { put(p.basic[r], column[r]); });
    alone([&] { put(p.nonbasic[p.proof_index], 1); });
  }
};
