// The kernel behind `study`: a task is a range of copies, made, solved, checked and counted a
// pack at a time.
//
//   lanes   draw the noise, and replay the nominal basis's LU on it
//   team    pivot in the core, for each copy that is not yet optimal
//   lanes   carry those pivots back to the whole solution, and check it
//   team    solve each copy that failed on its own factors, with the QR simplex behind them
//   lanes   count
#pragma once
#include "core.h"
#include "../lp/simplex.h"
#include "tally.h"

template <class Search> struct StudyKernel {
  using Arguments = StudyArguments<Search>;
  // The lanes take this share of a value's unit, and of its start, for rounding error. It is within
  // the core's tolerances, and a wrong guess fails the check.
  static constexpr double rounding = 0x1p-36;

  const Arguments& a;
  const int m, n, members;
  Program<double> lp;
  const Copies<Arguments> copies;
  Core<double, Arguments> core;
  Core<Search, Arguments> scout;  // used only when it is the lower precision
  Tally<Arguments> tally;
  Solver<double> solver;
  double *x, *y, *ray, *ray_moves;  // in lanes; y holds an infeasible copy's Farkas vector
  double *outcome, *spill;          // a Status for each lane; a pack on its way to memory
  i8 *standing, *basis;             // each lane's basis in the core; one copy's whole basis

  StudyKernel(const Arguments& arguments, Workspace space)
      : a(arguments), m(int(a.rows)), n(int(a.columns)), members(int(a.core_rows + a.core_columns)),
        lp(m, n, a.nonzeros, space.far), copies{a, space.far.take<double>(a.slots * width)},
        core(copies, lp, true, space), scout(copies, lp, !is_double<Search>, space),
        tally(copies, lp, space.far),
        solver(lp, a.nonzeros, 0, {space.far, space.far, space.interrupt}) {  // rare, so never near
    lp.row_start = a.row_start;
    lp.row_column = a.row_column;
    lp.column_start = a.column_start;
    lp.column_row = a.column_row;
    lp.column_entry = a.column_entry;
    x = space.far.take<double>(n * width);
    y = space.far.take<double>(m * width);
    ray = space.far.take<double>(n * width);
    ray_moves = space.far.take<double>(a.core_columns * width);
    outcome = space.near.take<double>(width);
    spill = space.near.take<double>(2 * width);
    standing = space.far.take<i8>(members * width);
    basis = space.far.take<i8>(n + m);
  }

  void prepare() {
    copies.set_constants();
    lp.set_units(a.units);
    solver.tol = a.tol;
    fill(ray, n * width, 0.0);
  }

  void run(i64 task) {
    if (a.pivot_order) return report_pivot_order();
    solver.p.touched = a.touched ? a.touched + task * (n + m) : nullptr;
    tally.reset();
    const i64 end = smaller((task + 1) * a.tile, a.copies);
    for (i64 at = task * a.tile; at < end && !solver.p.interrupt.requested(); at += width)
      run_pack(at, int(smaller(i64(width), end - at)));
    tally.write(task);
  }

 private:
  LX_INLINE Lanes where(Status status) const {
    return load(outcome) == double(status) ? splat(1.0) : Lanes{};
  }
  LX_INLINE u32 lanes_with(Status status) const { return Team::above(where(status), Lanes{}); }

  LX_OUTLINE void run_pack(i64 at, int count) {
    copies.draw(a.first + at);
    copies.replay(0);
    const auto present = lane_numbers<double>() < double(count);
    const Lanes absent = splat(-1.0), hope = splat(double(a.replay ? optimal : numerical));
    packs<double>(1, [&](int) { store(outcome, present ? hope : absent); });
    u32 pivoted = 0;
    if (a.replay) {
      pivoted = lanes_not_settled() & lanes_with(optimal);
      if (pivoted) solve_cores(pivoted);
      assemble(pivoted != 0);
      check();
    }
    const u32 missed = lanes_with(numerical);
    for (u32 left = missed; left; left &= left - 1)
      solve_alone(lowest_bit(left), pivoted >> lowest_bit(left) & 1);
    if (a.missed)
      each(count, [&](int lane) { a.missed[at + lane] = missed >> lane & 1; });

    tally.add_plan(present ? splat(1.0) : Lanes{});
    if (lanes_with(infeasible)) tally.add_blame(y, n, m, lp.unit, where(infeasible));
    if (lanes_with(unbounded)) tally.add_blame(ray, 0, n, lp.per_unit, where(unbounded));
    write(at, count, tally.add_points(x, where(optimal)));
  }

  // The lanes whose nominal basis is infeasible or not optimal within the core.
  LX_OUTLINE u32 lanes_not_settled() const {
    Lanes worst{};
    for (int v = 0; v < members; ++v) {
      const int k = a.core_variable[v];
      if (v < a.core_columns) {
        const Lanes d = copies.get(a.core_cost_slot[v]) * (lp.unit[k] / lp.cost_unit);
        worst = larger(a.start[k] == 2 ? magnitude(d) : d * double(a.start[k]), worst);
      } else {
        const Lanes z = copies.get(a.core_value_slot[v]);
        const Lanes excess =
            larger(copies.get(a.lower_slot[k]) - z, z - copies.get(a.upper_slot[k]));
        worst = larger(excess * lp.per_unit[k], worst);
      }
    }
    return Team::above(worst, splat(core.p.tol.primal));
  }

  LX_OUTLINE void solve_cores(u32 chosen) {
    for (int v = 0; v < members; ++v) set_lanes(copies.slots, a.core_answer_slot[v], Lanes{});
    fill(ray_moves, int(a.core_columns) * width, 0.0);
    for (; chosen; chosen &= chosen - 1) {
      const int lane = lowest_bit(chosen);
      i8* const own = standing + lane * members;
      core.read(lane);
      if constexpr (!is_double<Search>) {
        scout.read(lane);
        scout.solve();
        scout.write_standing(own);
        core.adopt(own);
      }
      const Verdict verdict = core.solve();
      core.write_standing(own);
      core.write_answer(verdict, lane);
      if (verdict == Verdict::no_bottom) core.write_ray(ray_moves, lane);
      if (verdict == Verdict::no_point || verdict == Verdict::no_bottom)
        alone([&] { outcome[lane] = verdict == Verdict::no_point ? infeasible : unbounded; });
    }
  }

  // Forms x and y from the nominal basis's solution and, if `moved`, its response to the cores.
  // What is within rounding of zero or of a bound is put exactly there.
  LX_OUTLINE void assemble(bool moved) {
    const Lanes zero{}, inf = splat(infinity<double>());
    if (moved) copies.replay(1);
    for (int j = 0; j < n; ++j) {
      const Lanes low = copies.get(a.lower_slot[j]), high = copies.get(a.upper_slot[j]);
      const Lanes nominal = copies.get(a.x_slot[j]);
      const Lanes v = nominal + (moved ? copies.get(a.dx_slot[j]) : zero);
      const Lanes least = rounding * (lp.unit[j] + magnitude(nominal));
      const Lanes real = magnitude(v) <= least ? zero : v;
      set_lanes(x, j, real - low <= least ? low : high - real <= least ? high : real);
    }
    const auto proof = where(infeasible) > zero;
    for (int i = 0; i < m; ++i) {
      const Lanes nominal = proof ? zero : copies.get(a.y_slot[i]);
      const Lanes v = nominal + (moved ? copies.get(a.dy_slot[i]) : zero);
      const Lanes limit =
          v > zero ? copies.get(a.lower_slot[n + i]) : copies.get(a.upper_slot[n + i]);
      const double unit = lp.cost_unit * lp.per_unit[n + i];
      const Lanes least = proof ? zero : rounding * (unit + magnitude(nominal));
      set_lanes(y, i, (magnitude(limit) < inf) & (magnitude(v) > least) ? v : v * 0.0);
    }
    if (lanes_with(infeasible)) clean_certificate(y, m, lp.unit + n, where(infeasible));
    if (!lanes_with(unbounded)) return;
    for (int c = 0; c < a.core_columns; ++c)
      set_lanes(copies.slots, a.core_answer_slot[c], get_lanes(ray_moves, c));
    copies.replay(1);
    for (int j = 0; j < n; ++j) {
      const Lanes v = copies.get(a.dx_slot[j]);
      const Lanes limit = v > zero ? copies.get(a.upper_slot[j]) : copies.get(a.lower_slot[j]);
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

  // Turns every outcome that fails its check into `numerical`.
  LX_OUTLINE void check() {
    const LaneView<Arguments> view{lp, copies};
    const Check<LaneView<Arguments>> judge{view};
    Lanes error{};
    auto take = [&](Status status, Lanes own) { error = where(status) > Lanes{} ? own : error; };
    if (lanes_with(optimal)) take(optimal, judge.optimality(x, y, a.tol));
    if (lanes_with(infeasible)) take(infeasible, judge.farkas(y));
    if (lanes_with(unbounded))
      take(unbounded, larger(judge.descent(ray), judge.optimality(x, nullptr, a.tol)));
    const Lanes judged = error <= a.tol ? load(outcome) : splat(double(numerical));
    packs<double>(1, [&](int) { store(outcome, judged); });
  }

  // Solves one copy on its own factors: from where its core ended, if it `pivoted` there.
  LX_OUTLINE void solve_alone(int lane, bool pivoted) {
    copies.extract(lane, lp);
    each(n + m, [&](int k) { basis[k] = a.start[k]; });
    if (pivoted)
      each(members, [&](int v) { basis[a.core_variable[v]] = standing[lane * members + v]; });
    solver.start(basis);
    solver.p.count = 0;
    Status status = infeasible;
    const int crossed = lp.crossed(), maxiter = int(a.maxiter);
    if (crossed < 0) {
      solver.dust.measure();
      status = solver.settle(solver.lu, Tolerances<double>::usual(), solver.budget(maxiter));
      status = solver.conclude(status, maxiter);
    }
    each(n, [&](int j) {
      x[j * width + lane] = crossed < 0 ? solver.x[j] : 0.0;
      ray[j * width + lane] = status == unbounded ? solver.ray[j] : 0.0;
    });
    each(m, [&](int i) {
      y[i * width + lane] = crossed < 0 ? solver.farkas[i] : double(crossed == n + i);
    });
    alone([&] { outcome[lane] = status; });
  }

  LX_OUTLINE void write(i64 at, int count, Lanes signature) {
    Lanes fun{};
    for (int j = 0; j < n; ++j) fun += copies.get(a.cost_slot[j]) * get_lanes(x, j);
    packs<double>(1, [&](int) {
      store(spill, a.sense * fun);
      store(spill + width, signature);
    });
    each(count, [&](int lane) {
      const int status = int(outcome[lane]);
      a.status[at + lane] = i8(status);
      a.fun[at + lane] =
          status == infeasible || status == unbounded ? not_a_number<double>() : spill[lane];
      a.signature[at + lane] = spill[width + lane];
    });
    for (int lane = 0; lane < count && at + lane < a.keep; ++lane) {
      const bool has_point = int(outcome[lane]) != infeasible;
      each(n, [&](int j) {
        a.x[(at + lane) * n + j] = has_point ? x[j * width + lane] : not_a_number<double>();
      });
    }
  }

  // Factors the start on the first copy, for the planner. The order stays -1 if that fails.
  LX_OUTLINE void report_pivot_order() {
    copies.draw(a.first);
    copies.replay(0);
    copies.extract(0, lp);
    solver.start(a.start);
    if (!solver.lu.factor() || !solver.lu.is_usable()) return;
    each(m, [&](int step) {
      const int position = solver.lu.f.order[step];
      a.pivot_order[step] = solver.lu.f.row_of[position];
      a.pivot_order[m + step] = solver.p.basic[position];
    });
  }
};
