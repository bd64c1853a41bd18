// Drives the sparse simplex on one program until an answer passes the check.
//
// A round pivots on the reduced program, refines its solution, carries that back, and judges it on
// the program as given. After a failure come fresh factors with a stricter threshold, and tighter
// tolerances.
#pragma once
#include "dual.h"
#include "primal.h"
#include "reductions.h"

struct SparseSolver {
  static constexpr int rounds = 12;

  const Program<double>& lp;
  Dust<double> dust;  // measured by whoever loads the program
  Budget budget;
  Reductions reductions;
  double tol = 0, error = 0;
  // The answer, in the caller's units.
  Reals x, duals, farkas, ray;
  std::vector<i8> basis;

  SparseSolver(const Program<double>& program, Workspace space)
      : lp(program), dust(program, space.far), budget{space.interrupt, nullptr, 0, 0, endless, {}},
        reductions(program, dust), cleaner(program, dust, space.far), v(reduced, budget), dual(v),
        primal(v) {}

  // `start` is a basis of the program, or null.
  Status solve(const i8* start, bool reduce) {
    x.assign(lp.columns, 0.0);
    ray.assign(lp.columns, 0.0);
    duals.reserve(1);  // the check takes a null address for no duals
    duals.assign(lp.rows, 0.0);
    farkas.assign(lp.rows, 0.0);
    basis.resize(lp.variables());
    const int maxiter = budget.limit;
    begin(start, reductions.run(reduced, reduce));
    Status status = settle(start == nullptr, maxiter);
    if (status == numerical && start && !budget.cut_off) {
      begin(nullptr, false);
      status = settle(true, maxiter);
    }
    return status;
  }

 private:
  Cleaner<double> cleaner;
  ScaledProgram reduced;
  Vertex v;
  DualSimplex dual;
  PrimalSimplex primal;
  std::vector<i8> standing;
  // The last start with its fresh factors, which the next instance may share.
  Ints members, last_members;
  Basis last_start;
  bool has_last_start = false;
  Reals scaled;

  void begin(const i8* start, bool new_matrix) {
    const ScaledMatrix& A = reduced.A;
    if (start) {
      reductions.reduce_basis(start, standing);
    } else {
      standing.assign(A.columns, 2);
      standing.resize(A.variables(), 0);
    }
    members.clear();
    for (int k = 0; k < A.variables(); ++k)
      if (standing[k] == 0) members.push_back(k);
    v.threshold = 0.1;
    if (new_matrix || !has_last_start || members != last_members) {
      last_start.choose(A, members, v.scratch, v.threshold);
      last_members = members;
      has_last_start = true;
    }
    v.basis = last_start;
    v.begin(standing);
    dual.forget_weights();
  }

  Status settle(bool cold, int maxiter) {
    v.tol = {1e-9, 1e-9, 1e-9, 1e-11, 5e-7};
    error = endless;
    bool lenient = false;
    for (int round = 0; round < rounds; ++round) {
      // Later rounds only mend, so a long one is lost.
      const int before = budget.count;
      budget.limit = round ? int(smaller(i64(maxiter), i64(before) + 1000 + lp.rows)) : maxiter;
      const Verdict verdict = cold && round == 0 ? from_afar() : pivot();
      const Status status = judge(verdict, round > 0);
      if (status != numerical) return status;
      if (budget.cut_off || (verdict == Verdict::exhausted && budget.count >= maxiter))
        return iteration_limit;
      // A row that is not proven infeasible may hold within the check's tolerance. That is a
      // better answer than a tiny pivot gives, whose duals are enormous.
      if (verdict == Verdict::no_point && !lenient) {
        lenient = true;
        v.tol.forgiven = larger(v.tol.forgiven, tol / 2);
      } else if (round > 0 || budget.count == before || verdict == Verdict::solved) {
        tighten(verdict);
      }
      v.threshold = smaller(2 * v.threshold, 0.9);
      if (round > 0 || verdict != Verdict::solved) v.refactor();
      else v.price();
    }
    return numerical;
  }

  // Tolerances below the largest violation of each kind that is left.
  void tighten(Verdict verdict) {
    auto below = [](double present, double left) {
      return larger((left > 0 ? smaller(present, left) : present) / 16, 1e-18);
    };
    if (verdict != Verdict::no_point) {
      v.price();
      v.tol.primal = below(v.tol.primal, v.largest_excess());
      v.tol.dual = below(v.tol.dual, v.largest_gain());
      v.tol.shift = larger(v.tol.shift / 16, 1e-13);
    }
    v.tol.pivot = larger(v.tol.pivot / (verdict == Verdict::solved ? 4 : 64), 2 * Basis::tiny);
  }

  // The bulk of a cold solve: the dual simplex, on perturbed costs and with loose tolerances.
  Verdict from_afar() {
    const Tolerances<double> usual = v.tol;
    v.tol.primal = v.tol.dual = 1e-7;
    dual.perturb_costs();
    Verdict verdict = dual.find_feasible_basis();
    if (verdict != Verdict::exhausted) verdict = dual.run();
    v.tol = usual;
    if (verdict != Verdict::solved) return verdict;
    unshift();
    return pivot();
  }

  void unshift() {
    if (v.costs_shifted) v.restore_costs();
    if (v.bounds_shifted) v.restore_bounds();
    v.refresh();
  }

  // The dual and the primal in turn, until neither has anything to do on the true numbers.
  Verdict pivot() {
    for (int turn = 0; turn < 50; ++turn) {
      const int before = budget.count;
      if (v.largest_excess() > v.tol.primal) {
        const Verdict verdict = dual.run();
        if (verdict != Verdict::solved) return verdict;
        if (v.costs_shifted) {
          v.restore_costs();
          v.refine_duals();
          v.price();
        }
      }
      if (v.largest_gain() > v.tol.dual) {
        const Verdict verdict = primal.run();
        if (verdict != Verdict::solved) return verdict;
      }
      if (budget.count == before) break;
      unshift();
      v.tol.shift /= 2;
    }
    return Verdict::solved;
  }

  Status judge(Verdict verdict, bool careful) {
    if (v.costs_shifted) v.restore_costs();
    if (v.bounds_shifted) v.restore_bounds();
    for (int pass = 0; pass < (careful ? 3 : 1); ++pass) {
      v.refine_point(careful);
      v.refine_duals(careful);
    }
    if (verdict == Verdict::no_point && proves_infeasible()) return infeasible;
    if (verdict == Verdict::no_bottom && proves_unbounded()) return unbounded;
    return passes(true) ? optimal : numerical;
  }

  // A multiplier of the wrong sign for an absent limit is rounding error, or else a flaw that
  // the check will find in the columns.
  void drop_wrong_signs(Reals& w) const {
    for (int i = 0; i < lp.rows; ++i)
      if (!is_finite((w[i] > 0 ? lp.lower : lp.upper)[lp.columns + i]) && is_finite(w[i])) w[i] = 0;
  }

  // Multipliers of the reduced program in its units, as those of the given one, with its basis.
  // Those under `tiny` are taken for zero.
  void carry_back(const Reals& w, double unit, double tiny, bool proof, Reals& out) {
    const ScaledMatrix& A = reduced.A;
    std::fill(out.begin(), out.end(), 0.0);
    for (int r = 0; r < A.variables(); ++r) {
      const int k = reductions.kept[r];
      const double own = r < A.columns ? 0 : w[r - A.columns];
      if (magnitude(own) > tiny) out[k - lp.columns] = own * unit * lp.per_unit[k];
      const bool top = v.side[r] == 0 ? own < 0 : v.side[r] < 0;
      basis[k] = v.basis.position[r] >= 0 ? 0 : v.side[r] == v.either_way ? 2 : top ? 1 : -1;
    }
    if (proof) basis[reductions.kept[v.basis.basic[v.culprit]]] = -1;
    reductions.restore_multipliers(out.data(), basis.data(), proof);
    drop_wrong_signs(out);
  }

  // The basis's own answer, within its bounds and signs.
  void take_answer(double tiny) {
    for (int r = 0; r < reduced.A.columns; ++r) {
      const double z = magnitude(v.z[r]) > tiny || v.basis.position[r] < 0 ? v.z[r] : 0;
      const int j = reductions.kept[r];
      x[j] = smaller(reduced.upper[r], larger(reduced.lower[r], z)) * lp.unit[j];
    }
    reductions.restore_point(x.data());
    for (int j = 0; j < lp.columns; ++j) x[j] = smaller(lp.upper[j], larger(lp.lower[j], x[j]));
    carry_back(v.y, lp.cost_unit, tiny, false, duals);
  }

  // Whether the answer passes: as an optimum, or without its duals as a feasible point.
  // Zeroing what is tiny in these units is the quickest guess, and is usually right.
  bool passes(bool with_duals) {
    const TeamView<double> view{lp};
    const Check<TeamView<double>> check{view};
    auto holds = [&] {
      error = check.optimality(x.data(), with_duals ? duals.data() : nullptr, 0.0);
      return error <= tol;
    };
    take_answer(0x1p-44);
    if (holds()) return true;
    take_answer(0);
    for (int guess = 0; guess < cleaner.guesses; ++guess) {
      cleaner.point(x.data(), guess);
      if (with_duals) cleaner.duals(duals.data(), guess);
      if (holds()) return true;
    }
    take_answer(0);
    return holds();
  }

  // A certificate is always cleaned: its rounding error could prove what the rest does not.
  bool proves_infeasible() {
    const TeamView<double> view{lp};
    const int blocked = v.basis.basic[v.culprit];
    scaled.assign(reduced.A.rows, 0.0);
    auto target = [&](int k) { return k == blocked ? -v.heading : 0.0; };
    for (int pass = 0; pass < 3; ++pass) v.refine_multipliers(scaled, pass > 1, target);
    carry_back(scaled, 1, 0, true, farkas);
    take_answer(0);
    for (int guess = 0; guess < cleaner.guesses; ++guess) {
      cleaner.farkas(farkas.data(), guess);
      error = Check<TeamView<double>>{view}.farkas(farkas.data());
      if (error <= tol) return true;
    }
    return false;
  }

  bool proves_unbounded() {
    const TeamView<double> view{lp};
    scaled.assign(reduced.A.variables(), 0.0);
    scaled[v.culprit] = v.heading;
    for (int pass = 0; pass < 3; ++pass) v.refine(scaled, pass > 1);
    for (int r = 0; r < reduced.A.columns; ++r) {
      const bool blocked = is_finite(scaled[r] > 0 ? reduced.upper[r] : reduced.lower[r]);
      ray[reductions.kept[r]] = blocked ? 0 : scaled[r] * lp.unit[reductions.kept[r]];
    }
    for (int guess = 0; guess < cleaner.guesses; ++guess) {
      cleaner.ray(ray.data(), guess);
      const double leak = Check<TeamView<double>>{view}.descent(ray.data());
      if (!(leak <= tol)) continue;
      if (!passes(false)) return false;
      error = larger(leak, error);
      return true;
    }
    return false;
  }
};
