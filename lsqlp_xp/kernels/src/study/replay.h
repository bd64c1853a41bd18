// Solves a pack of copies from the nominal basis, with all their pivots inside the core.
//
//   lanes   see which copies the tape has left short of optimal
//   teams   pivot in the core, for each of those
//   lanes   carry the pivots back to the whole solution, and check it
#pragma once
#include "core.h"
#include "lane_answers.h"

// The pivots are sought in the precision `Search`, and then made in float64.
template <class Search, bool keeps_bases> struct Replay : LaneAnswers {
  // The lanes take this share of a value's unit, and of its start, for rounding error. It is within
  // the core's tolerances, and a wrong guess fails the check.
  static constexpr double rounding = 0x1p-36;

  const SolveArguments& a;
  const Copies& copies;
  const Program<double>& lp;
  const int members;
  Core<double> core;
  Core<Search> scout;  // used only when it is the lower precision
  double* ray_moves;
  double* guess;  // each lane's share, and the outcome that it hopes for
  i8* standing;  // each lane's basis in the core

  Replay(const SolveArguments& arguments, const Copies& all, const Program<double>& program,
         const LaneAnswers& answers, Workspace space)
      : LaneAnswers(answers), a(arguments), copies(all), lp(program),
        members(int(a.core.rows + a.core.columns)), core(a, copies, lp, true, space),
        scout(a, copies, lp, !is_double<Search>, space),
        ray_moves(space.far.take<double>(a.core.columns * per_pack)),
        guess(space.far.take<double>(2 * per_pack)),
        standing(space.far.take<i8>(members * per_pack)) {}

  void prepare() {
    core.tableau.prepare();
    scout.tableau.prepare();
  }

  // Works on the lanes marked `optimal`, and marks `numerical` those that it cannot settle.
  // Returns the lanes that pivoted.
  LX_INLINE u32 run() {
    copies.replay(basis_part);
    const u32 pivoted = lanes_not_settled() & lanes_with(optimal);
    if (pivoted) {
      solve_cores(pivoted);
      copies.replay(response_part);
    }
    set_lanes(guess, 0, splat(rounding));
    set_lanes(guess, 1, get_lanes(outcome, 0));
    // A miss is costly, so it guesses again, unless a ray has overwritten the core's answer.
    // Long moves leave more rounding error, and a large model has values that are tiny yet real.
    for (int retries = lanes_with(unbounded) ? 0 : a.own_factors ? 1 : 3;; --retries) {
      assemble(pivoted != 0, get_lanes(guess, 0));
      check(lp, copies, a.tol);
      if (!retries || !lanes_with(numerical)) return pivoted;
      const Lanes share = get_lanes(guess, 0);
      const Lanes next = retries > 1 ? share / 128.0 : splat(128 * rounding);
      set_lanes(guess, 0, where(numerical) > Lanes{} ? next : share);
      set_lanes(outcome, 0, get_lanes(guess, 1));
    }
  }

  // Changes the nominal basis into the one at which this lane's core ended, if it `keeps_bases`.
  void write_basis(int lane, i8* basis) const {
    each(members, [&](int v) { basis[a.core.variable[v]] = standing[lane * members + v]; });
  }

 private:
  // The lanes whose nominal basis is infeasible or not optimal within the core.
  LX_OUTLINE u32 lanes_not_settled() const {
    Lanes worst{};
    for (int v = 0; v < members; ++v) {
      const int k = a.core.variable[v];
      if (v < a.core.columns) {
        const Lanes d = copies.get(a.core.cost_slot[v]) * (in_global(lp.unit)[k] / lp.cost_unit);
        worst = larger(a.start[k] == 2 ? magnitude(d) : d * double(a.start[k]), worst);
      } else {
        const Lanes z = copies.get(a.core.value_slot[v]);
        const Lanes excess = larger(copies.lower(k) - z, z - copies.upper(k));
        worst = larger(excess * in_global(lp.per_unit)[k], worst);
      }
    }
    return Crew::above(worst, splat(core.p.tol.primal));
  }

  // The crew's teams each take a copy, until none is left.
  LX_OUTLINE void solve_cores(u32 chosen) {
    for (int v = 0; v < members; ++v) set_lanes(copies.slots, a.core.answer_slot[v], Lanes{});
    fill_lanes(ray_moves, int(a.core.columns), 0.0);
    Crew::sync();
    while (chosen) {
      u32 own = 0;
      for (int team = 0; team < Crew::size / Team::size; ++team, chosen &= chosen - 1)
        if (team == team_in_crew()) own = chosen;
      if (own) solve_core(lowest_bit(own));
      Crew::sync();
    }
  }

  LX_INLINE void solve_core(int lane) {
    i8* const own = standing + lane * members;
    core.read(lane);
    if constexpr (!is_double<Search>) {
      scout.read(lane);
      scout.solve();
      scout.write_standing(own);
      core.adopt(own);
    }
    const Verdict verdict = core.solve();
    if constexpr (keeps_bases) core.write_standing(own);
    core.write_answer(verdict, lane);
    if (verdict == Verdict::no_bottom) core.write_ray(ray_moves, lane);
    if (verdict == Verdict::no_point || verdict == Verdict::no_bottom)
      alone([&] { outcome[lane] = verdict == Verdict::no_point ? infeasible : unbounded; });
  }

  // Forms x and y from the nominal basis's solution and, if `moved`, its response to the cores.
  // What is within rounding of zero or of a bound is put exactly there.
  LX_OUTLINE void assemble(bool moved, Lanes share) {
    const Lanes zero{}, inf = splat(infinity<double>());
    const Numbers numbers = copies;
    const Response xs = a.x, ys = a.y;
    const LaneAnswers out = *this;
    const double *const unit = in_global(lp.unit), *const per_unit = in_global(lp.per_unit);
    const double cost_unit = lp.cost_unit;
    const int n = lp.columns, m = lp.rows;
    for (int q = 0; q < xs.moving; ++q) {
      const int j = xs.index[q];
      const Lanes low = numbers.lower(j), high = numbers.upper(j);
      const Lanes nominal = numbers.get(xs.nominal_slot[q]);
      const Lanes v = moved ? nominal + numbers.get(xs.change_slot[q]) : nominal;
      const Lanes least = share * (unit[j] + magnitude(nominal));
      const Lanes real = magnitude(v) <= least ? zero : v;
      set_lanes(out.x, j, real - low <= least ? low : high - real <= least ? high : real);
    }
    for (int q = int(xs.moving); q < n; ++q)
      set_lanes(out.x, xs.index[q], numbers.get(xs.nominal_slot[q]));
    const Lanes no_proof = 1.0 - where(infeasible), y_share = share * no_proof;
    for (int q = 0; q < ys.moving; ++q) {
      const int i = ys.index[q];
      const Lanes nominal = no_proof > zero ? numbers.get(ys.nominal_slot[q]) : zero;
      const Lanes v = moved ? nominal + numbers.get(ys.change_slot[q]) : nominal;
      const Lanes limit = v > zero ? numbers.lower(n + i) : numbers.upper(n + i);
      const Lanes least = y_share * (cost_unit * per_unit[n + i] + magnitude(nominal));
      set_lanes(out.y, i, (magnitude(limit) < inf) & (magnitude(v) > least) ? v : v * 0.0);
    }
    for (int q = int(ys.moving); q < m; ++q) set_lanes(out.y, ys.index[q], zero);
    if (lanes_with(infeasible)) clean_certificate(y, m, lp.unit + n, where(infeasible));
    if (!lanes_with(unbounded)) return;
    for (int c = 0; c < a.core.columns; ++c)
      set_lanes(copies.slots, a.core.answer_slot[c], get_lanes(ray_moves, c));
    copies.replay(response_part);
    for (int q = 0; q < n; ++q) {
      const int j = xs.index[q];
      const Lanes v = copies.get(xs.change_slot[q]);
      const Lanes limit = v > zero ? copies.upper(j) : copies.lower(j);
      set_lanes(ray, j, magnitude(limit) < inf ? zero : v);
    }
    clean_certificate(ray, n, lp.per_unit, where(unbounded));
  }

  // Zeroes what is rounding error beside the largest entry, in the lanes that are `chosen`.
  LX_OUTLINE void clean_certificate(double* v, int count, const double* scale, Lanes chosen) {
    Lanes top{};
    for (int k = 0; k < count; ++k) top = larger(magnitude(get_lanes(v, k)) * scale[k], top);
    const Lanes least = chosen > Lanes{} ? rounding / 8 * top : Lanes{};
    for (int k = 0; k < count; ++k)
      set_lanes(v, k, magnitude(get_lanes(v, k)) * scale[k] < least ? Lanes{} : get_lanes(v, k));
  }
};
