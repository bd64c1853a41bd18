// Drives the sparse simplex on one program, until an answer passes the check.
//
// A round pivots on the presolved program, refines its solution, carries that back, and checks it
// on the program as given. After a failure, the basis is factored afresh with a stricter threshold,
// and the tolerances are tightened. This simplex allocates as it goes, so it runs only on a CPU.
#pragma once
#include "dual.h"
#include "primal.h"
#include "presolve.h"
#include "substitution.h"

struct SparseSolver {
  static constexpr int rounds = 12;

  const Program<double>& lp;
  Negligible<double> negligible;  // Whoever loads the program must call `measure` on this.
  Budget budget;
  Presolve presolve;
  double tol = 0, error = 0;
  // If this is set, the start is an optimum within a looser check. Then there is no presolve, whose
  // allowance for rounding is too wide, and no second start.
  bool polishes = false;
  // These hold the answer, which is not scaled.
  Reals x, duals, farkas, ray;
  std::vector<i8> basis;

  SparseSolver(const Program<double>& program, Workspace space)
      : lp(program), negligible(program, space.far),
        budget{space.interrupt, nullptr, 0, 0, infinite, {}}, presolve(program, negligible),
        cleaner(program, negligible, space.far), v(reduced, budget), dual(v), primal(v) {}

  // Solves the program from the basis `start` or, if that is null, from one that it finds. If that
  // leads nowhere, it starts again from the slacks. `reduce` turns presolve and substitution on.
  Status solve(const i8* start, bool reduce) {
    zero(x, lp.columns);
    zero(ray, lp.columns);
    duals.reserve(1);  // The check would take a null address to mean that there are no duals.
    zero(duals, lp.rows);
    zero(farkas, lp.rows);
    basis.resize(lp.variables());
    const int maxiter = budget.limit;
    if (presolve.run(reduced, reduce && !polishes)) forget_start();
    Verdict verdict = Verdict::solved;
    if (start) presolve.reduce_basis(start, codes);
    if (start || (reduce && find_start(verdict))) {
      begin();
      const Status status = settle(verdict != Verdict::solved, maxiter);
      if (status != numerical || polishes || budget.cut_off) return status;
    }
    begin_with_slacks();
    return settle(true, maxiter);
  }

 private:
  Cleaner<double> cleaner;
  ScaledProgram reduced;
  Vertex v;
  DualSimplex dual;
  PrimalSimplex primal;
  std::vector<i8> codes;
  // These keep the last starting basis. Its fresh factors are kept too, once it has come twice.
  Ints members, last_members;
  Basis last_start;
  bool has_last_start = false;
  Reals scaled;

  void forget_start() {
    last_members.clear();
    has_last_start = false;
  }

  // Solves a smaller program, gives its verdict, and puts the basis that it suggests in `codes`.
  // Returns false, with none of that done, if substitution.h finds none.
  bool find_start(Verdict& verdict) {
    Substitution substitution;
    ScaledProgram small;
    if (!substitution.run(reduced, small, budget)) return false;
    std::swap(reduced, small);
    forget_start();
    begin_with_slacks();
    verdict = solve_cold();
    substitution.restore_basis(v, codes);
    std::swap(reduced, small);
    forget_start();
    return true;
  }

  void begin_with_slacks() {
    codes.assign(reduced.A.columns, 2);
    codes.resize(reduced.A.variables(), 0);
    begin();
  }

  // Starts from the basis in `codes`.
  void begin() {
    const ScaledMatrix& A = reduced.A;
    members.clear();
    for (int k = 0; k < A.variables(); ++k)
      if (codes[k] == 0) members.push_back(k);
    v.threshold = 0.1;
    const bool repeats = members == last_members;
    if (repeats && has_last_start) {
      v.basis = last_start;
    } else {
      v.basis.choose(A, members, v.scratch, v.threshold);
      if (repeats) last_start = v.basis;
      has_last_start = repeats;
      members.swap(last_members);
    }
    v.begin(codes);
    dual.forget_weights();
    // These are the primal, dual and pivot tolerances, the forgiven share and the size of the
    // shifts. The first two equal the check's default tolerance, and `tighten` lowers them if need
    // be.
    v.tol = {1e-9, 1e-9, 1e-9, 1e-11, 5e-7};
  }

  // Runs rounds until an answer passes the check, and returns `numerical` if none does.
  Status settle(bool cold, int maxiter) {
    error = infinite;
    bool lenient = false;
    for (int round = 0; round < rounds; ++round) {
      // Later rounds only mend an answer, so one that runs long is given up.
      const int before = budget.count;
      budget.limit = round ? int(smaller(i64(maxiter), i64(before) + 1000 + lp.rows)) : maxiter;
      const Verdict verdict = cold && round == 0 ? solve_cold() : pivot();
      const Status status = judge(verdict, round > 0);
      if (status != numerical) return status;
      if (budget.cut_off || (verdict == Verdict::exhausted && budget.count >= maxiter))
        return iteration_limit;
      // A row that is not proven infeasible may hold within the check's tolerance. That is a
      // better answer than a tiny pivot gives, whose duals are enormous.
      if (verdict == Verdict::infeasible && !lenient) {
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

  // Tightens the tolerances to below the largest violation of each kind that is left.
  void tighten(Verdict verdict) {
    auto below = [](double present, double left) {
      return larger((left > 0 ? smaller(present, left) : present) / 16, 1e-18);
    };
    if (verdict != Verdict::infeasible) {
      v.price();
      v.tol.primal = below(v.tol.primal, v.largest_excess());
      v.tol.dual = below(v.tol.dual, v.largest_gain());
      v.tol.shift = larger(v.tol.shift / 16, 1e-13);
    }
    // An entry that the ratio test ignores leaves a violation of about its own size.
    if (polishes) v.tol.pivot = smaller(v.tol.pivot, v.tol.primal);
    v.tol.pivot = larger(v.tol.pivot / (verdict == Verdict::solved ? 4 : 64), 2 * Basis::tiny);
  }

  // Does the bulk of a cold solve by the dual simplex, on perturbed costs and with the loose
  // tolerances of 1e-7 that are customary. Then it finishes on the true numbers.
  Verdict solve_cold() {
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

  // Runs the dual and the primal in turn, until neither has anything to do on the true numbers.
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

  // Refines the vertex, and returns the status that the check confirms, or `numerical` if none.
  Status judge(Verdict verdict, bool careful) {
    if (v.costs_shifted) v.restore_costs();
    if (v.bounds_shifted) v.restore_bounds();
    for (int pass = 0; pass < (careful ? 3 : 1); ++pass) {
      v.refine_point(careful);
      v.refine_duals(careful);
    }
    if (verdict == Verdict::infeasible && proves_infeasible()) return infeasible;
    if (verdict == Verdict::unbounded && proves_unbounded()) return unbounded;
    return passes(true) ? optimal : numerical;
  }

  // Zeroes each multiplier whose sign points to a limit that its row does not have. It is rounding
  // error, or else a flaw that the check will find in the columns.
  void drop_wrong_signs(Reals& w) const {
    for (int i = 0; i < lp.rows; ++i)
      if (!is_finite((w[i] > 0 ? lp.lower : lp.upper)[lp.columns + i]) && is_finite(w[i])) w[i] = 0;
  }

  // Turns the reduced program's scaled multipliers w into those of the given program, and sets
  // `basis` to match. Multipliers under `tiny` are taken for zero.
  void carry_back(const Reals& w, double factor, double tiny, bool proof, Reals& out) {
    const ScaledMatrix& A = reduced.A;
    std::fill(out.begin(), out.end(), 0.0);
    for (int r = 0; r < A.variables(); ++r) {
      const int k = presolve.kept[r];
      const double multiplier = r < A.columns ? 0 : w[r - A.columns];
      if (magnitude(multiplier) > tiny)
        out[k - lp.columns] = multiplier * factor * lp.inverse_scale[k];
      basis[k] = v.code(r, multiplier);
    }
    if (proof) basis[presolve.kept[v.basis.basic[v.proof_index]]] = -1;
    presolve.restore_multipliers(out.data(), basis.data(), proof);
    drop_wrong_signs(out);
  }

  // Sets x and the duals from the basis, within their bounds and signs. Scaled values under `tiny`
  // are taken for zero.
  void take_answer(double tiny) {
    for (int r = 0; r < reduced.A.columns; ++r) {
      const double z = magnitude(v.z[r]) > tiny || v.basis.position[r] < 0 ? v.z[r] : 0;
      const int j = presolve.kept[r];
      x[j] = smaller(reduced.upper[r], larger(reduced.lower[r], z)) * lp.scale[j];
    }
    presolve.restore_point(x.data());
    for (int j = 0; j < lp.columns; ++j) x[j] = smaller(lp.upper[j], larger(lp.lower[j], x[j]));
    carry_back(v.y, lp.cost_scale, tiny, false, duals);
  }

  // Returns whether the answer passes the check as an optimum or, without its duals, as a feasible
  // point. Zeroing the scaled values under 256 roundings is the quickest cleaning, and usually
  // works.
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

  // These two form a certificate, and return whether it passes the check. A certificate is always
  // cleaned first, because its rounding error could prove what the rest of it does not.
  bool proves_infeasible() {
    const TeamView<double> view{lp};
    const int blocked = v.basis.basic[v.proof_index];
    scaled.assign(reduced.A.rows, 0.0);
    auto target = [&](int k) { return k == blocked ? -v.proof_direction : 0.0; };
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
    scaled[v.proof_index] = v.proof_direction;
    for (int pass = 0; pass < 3; ++pass) v.refine(scaled, pass > 1);
    for (int r = 0; r < reduced.A.columns; ++r) {
      const bool blocked = is_finite(scaled[r] > 0 ? reduced.upper[r] : reduced.lower[r]);
      ray[presolve.kept[r]] = blocked ? 0 : scaled[r] * lp.scale[presolve.kept[r]];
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
