// Solves a pack of copies from the nominal basis, with all their pivots inside the core. make.h
// defines the tape, core.h the core, and team/team.h the crew and its teams.
//
//   1. The crew replays the tape's solves with the nominal basis, and sees which copies are not
//      yet optimal.
//   2. For each of those, a team pivots in the core.
//   3. The crew carries the cores' answers back to the whole solution, and checks it.
//
// A copy that fails the check is a miss, usually because it needs a pivot outside the core.
#pragma once
#include "core.h"
#include "lane_answers.h"

// The pivots are sought in the precision `Search`, and then made in float64. If `keeps_bases` is
// set, each lane's last basis is kept, so that a miss can go on from there.
template <class Search, bool keeps_bases> struct Replay : LaneAnswers {
  // A value is first taken for rounding error if it is under this share of the sum of its scale
  // factor and its magnitude at the nominal basis. The share, 1.5e-11, is just within the core's
  // tolerances, and a wrong guess fails the check.
  static constexpr double rounding = 0x1p-36;

  const SolveArguments& a;
  const Copies& copies;
  const Program<double>& lp;
  const int members;
  Core<double> core;
  Core<Search> search_core;  // This is used only if `Search` is float32.
  double* ray_moves;
  // This holds two packs: each lane's share for rounding error, and its outcome before the check.
  double* guess;
  i8* basis_codes;  // This holds each lane's basis in the core.

  Replay(const SolveArguments& arguments, const Copies& all, const Program<double>& program,
         const LaneAnswers& answers, Workspace space)
      : LaneAnswers(answers), a(arguments), copies(all), lp(program),
        members(int(a.core.rows + a.core.columns)), core(a, copies, lp, true, space),
        search_core(a, copies, lp, !is_double<Search>, space),
        ray_moves(space.far.take<double>(a.core.columns * per_pack)),
        guess(space.far.take<double>(2 * per_pack)),
        basis_codes(space.far.take<i8>(members * per_pack)) {}

  void prepare() {
    core.tableau.prepare();
    search_core.tableau.prepare();
  }

  // Solves the lanes that are marked `optimal`, and marks `numerical` those that it misses. Returns
  // the lanes that pivoted.
  LX_INLINE u32 run() {
    copies.replay(basis_part);
    const u32 pivoted = lanes_not_settled() & lanes_with(optimal);
    if (pivoted) {
      solve_cores(pivoted);
      copies.replay(response_part);
    }
    set_lanes(guess, 0, splat(rounding));
    set_lanes(guess, 1, get_lanes(outcome, 0));
    // A miss is costly, so a lane that fails tries other shares, unless a ray has overwritten the
    // core's answer. Long moves leave more rounding error and need a larger share. A large model
    // has values that are tiny yet real, and needs a smaller one.
    for (int retries = lanes_with(unbounded) ? 0 : a.fresh_factors ? 1 : 3;; --retries) {
      assemble(pivoted != 0, get_lanes(guess, 0));
      check(lp, copies, a.tol, a.target);
      if (!retries || !lanes_with(numerical)) return pivoted;
      const Lanes share = get_lanes(guess, 0);
      const Lanes next = retries > 1 ? share / 128.0 : splat(128 * rounding);
      set_lanes(guess, 0, where(numerical) > Lanes{} ? next : share);
      set_lanes(outcome, 0, get_lanes(guess, 1));
    }
  }

  // Changes the nominal basis into the one at which this lane's core ended. It needs `keeps_bases`.
  void write_basis(int lane, i8* basis) const {
    each(members, [&](int v) { basis[a.core.variable[v]] = basis_codes[lane * members + v]; });
  }

 private:
  // Returns the lanes in which the nominal basis is infeasible or not optimal within the core.
  LX_OUTLINE u32 lanes_not_settled() const {
    Lanes worst{};
    for (int v = 0; v < members; ++v) {
      const int k = a.core.variable[v];
      if (v < a.core.columns) {
        const Lanes d = copies.get(a.core.cost_slot[v]) * (in_global(lp.scale)[k] / lp.cost_scale);
        worst = larger(a.start[k] == 2 ? magnitude(d) : d * double(a.start[k]), worst);
      } else {
        const Lanes z = copies.get(a.core.value_slot[v]);
        const Lanes excess = larger(copies.lower(k) - z, z - copies.upper(k));
        worst = larger(excess * in_global(lp.inverse_scale)[k], worst);
      }
    }
    return Crew::above(worst, splat(core.p.tol.primal));
  }

  // Solves the cores of the chosen lanes. The crew's teams each take one, until none is left.
  LX_OUTLINE void solve_cores(u32 chosen) {
    for (int v = 0; v < members; ++v) set_lanes(copies.slots, a.core.answer_slot[v], Lanes{});
    fill_lanes(ray_moves, int(a.core.columns), 0.0);
    Crew::sync();  // These zeros must land before a team writes its answer over them.
    while (chosen) {
      u32 team_lanes = 0;
      for (int team = 0; team < Crew::size / Team::size; ++team, chosen &= chosen - 1)
        if (team == team_in_crew()) team_lanes = chosen;
      if (team_lanes) solve_core(lowest_bit(team_lanes));
      Crew::sync();  // This publishes each team's answer and outcome to the whole crew.
    }
  }

  LX_INLINE void solve_core(int lane) {
    i8* const codes = basis_codes + lane * members;
    core.read(lane);
    if constexpr (!is_double<Search>) {
      search_core.read(lane);
      search_core.solve();
      search_core.write_codes(codes);
      core.adopt(codes);
    }
    const Verdict verdict = core.solve();
    if constexpr (keeps_bases) core.write_codes(codes);
    core.write_answer(verdict, lane);
    if (verdict == Verdict::unbounded) core.write_ray(ray_moves, lane);
    if (verdict == Verdict::infeasible || verdict == Verdict::unbounded)
      alone([&] { outcome[lane] = verdict == Verdict::infeasible ? infeasible : unbounded; });
  }

  // Forms x and y from the nominal basis's solution and, if `moved`, its response to the cores.
  // What is within rounding of zero or of a bound is put exactly there.
  LX_OUTLINE void assemble(bool moved, Lanes share) {
    const Lanes zero{}, inf = splat(infinity<double>());
    const Numbers numbers = copies;
    const Response xs = a.x, ys = a.y;
    const LaneAnswers out = *this;
    const double* const scale = in_global(lp.scale);
    const double* const inverse_scale = in_global(lp.inverse_scale);
    const double cost_scale = lp.cost_scale;
    const int n = lp.columns, m = lp.rows;
    for (int q = 0; q < xs.moving; ++q) {
      const int j = xs.index[q];
      const Lanes low = numbers.lower(j), high = numbers.upper(j);
      const Lanes nominal = numbers.get(xs.nominal_slot[q]);
      const Lanes v = moved ? nominal + numbers.get(xs.change_slot[q]) : nominal;
      const Lanes least = share * (scale[j] + magnitude(nominal));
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
      const Lanes least = y_share * (cost_scale * inverse_scale[n + i] + magnitude(nominal));
      set_lanes(out.y, i, (magnitude(limit) < inf) & (magnitude(v) > least) ? v : v * 0.0);
    }
    for (int q = int(ys.moving); q < m; ++q) set_lanes(out.y, ys.index[q], zero);
    if (lanes_with(infeasible)) clean_certificate(y, m, lp.scale + n, where(infeasible));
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
    clean_certificate(ray, n, lp.inverse_scale, where(unbounded));
  }

  // Zeroes what is rounding error beside the largest entry, in the lanes that are `chosen`.
  LX_OUTLINE void clean_certificate(double* v, int count, const double* factor, Lanes chosen) {
    Lanes top{};
    for (int k = 0; k < count; ++k) top = larger(magnitude(get_lanes(v, k)) * factor[k], top);
    const Lanes least = chosen > Lanes{} ? rounding / 8 * top : Lanes{};
    for (int k = 0; k < count; ++k)
      set_lanes(v, k, magnitude(get_lanes(v, k)) * factor[k] < least ? Lanes{} : get_lanes(v, k));
  }
};
