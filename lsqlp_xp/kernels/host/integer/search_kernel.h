// The kernel behind `solve` for a program with integer variables. A task is one instance of a batch
// that shares its pattern. It runs only on a CPU.
//
// Each instance gets up to two searches. The first uses what the caller has learned from similar
// programs, and has a small budget. If that does not finish, the second starts afresh with cuts,
// and with the tighter bounds that the first one's best plan implies.
#pragma once
#include "../sparse/reader.h"
#include "search.h"

struct SearchKernel {
  using Arguments = SearchArguments;
  static constexpr int cut_rounds = 20;

  const Arguments& a;
  SparseReader reader;
  const int m, n;
  Search search;
  Formulation& lp;
  Negligible<double> negligible;
  Equilibration<double> equilibration;
  // These keep the tableau of the shared start, and the entries for which it was built.
  double *start_tableau, *start_entries;
  bool has_start_tableau = false;

  SearchKernel(const Arguments& arguments, Workspace space)
      : a(arguments), reader(a.programs, space.far), m(reader.lp.rows), n(reader.lp.columns),
        search(reader.lp, a.room, space), lp(search.lp), negligible(lp, space.far),
        equilibration(lp, negligible, reader.lp.nonzeros(), space.far),
        start_tableau(space.far.take<double>(search.relaxation.snapshot_size(m))),
        start_entries(space.far.take<double>(reader.lp.nonzeros())) {}

  void prepare() {
    search.prepare(a.integrality.data);
    if (a.pace.meter.size) search.meter = a.pace.meter.data;
  }

  void run(i64 task) {
    const SearchSettings& settings = a.settings;
    const double offset = settings.sense * *a.offset.of(task, 1);
    search.budget.start(settings.maxiter, a.pace.seconds);
    search.nodes = 0;
    search.branching.begin(a.experience.pseudocosts.size ? a.experience.pseudocosts.data : nullptr);
    const bool is_valid = reader.read(task, settings.sense) && is_finite(offset);
    search.best.begin(settings.tol, settings.gap, offset);
    if (!is_valid || reader.lp.crossed() >= 0)
      return write(task, is_valid ? infeasible : invalid, infinite);

    Incumbent& best = search.best;
    double bound = -infinite;
    for (bool is_first : {true, false}) {
      search.budget.most_operations = is_first ? settings.first_operations : settings.operations;
      if (search.budget.is_spent()) continue;
      best.least_closed = infinite;
      const double least_open = attempt(task, is_first);
      if (least_open != least_open) return write(task, unbounded, -infinite);
      if (least_open == infinite || best.closes({least_open, 0}))
        return write(task, best.exists() ? optimal : infeasible, best.least_closed);
      bound = larger(smaller(best.rounded_up(least_open), best.least_closed), bound);
    }
    if (best.closes({bound, 0})) return write(task, optimal, best.rounded_up(bound));
    write(task, best.exists() ? feasible : iteration_limit, bound);
  }

 private:
  // Makes one search. Returns the least bound of the nodes that it left open, or NaN if the
  // relaxation looks unbounded.
  double attempt(i64 task, bool is_first) {
    const Experience& experience = a.experience;
    if (!lp.reset() || !search.propagation.at_root(search.best.objective)) return infinite;
    search.dual_bound.begin(a.settings.tol);
    Relaxation& relaxation = search.relaxation;
    if (is_first && experience.start.basis.size) {
      lp.set_scale_factors(experience.start.scale_factors.data);
      build_start_tableau();
    } else {
      scale();
      relaxation.build(nullptr);
    }
    relaxation.price();
    Outcome outcome = relaxation.solve(infinite);
    if (outcome == Outcome::unbounded) outcome = relaxation.solve_afresh(true);
    if (outcome == Outcome::unbounded && !search.best.exists()) return not_a_number<double>();
    if (is_first && a.lessons.basis.size) write_start(task);
    if (outcome == Outcome::solved) {
      const int* candidates = experience.candidates.of(task, experience.tries);
      for (int k = 0; k < experience.tries; ++k)
        if (candidates[k] >= 0) search.try_candidate(&experience.plans[i64(candidates[k]) * n]);
      search.cut_root(is_first ? int(a.settings.first_cut_rounds) : cut_rounds);
    }
    return search.explore();
  }

  // An integer's unit step must stay well above the tolerances, so its scale factor is capped.
  void scale() {
    negligible.measure();
    equilibration.run();
    for (int j : lp.integers) {
      lp.scale[j] = smaller(lp.scale[j], lp.upper[j] - lp.lower[j] <= 1 ? 1.0 : 1024.0);
      lp.inverse_scale[j] = 1 / lp.scale[j];
    }
    search.budget.operations += 100 * i64(lp.nonzeros());
  }

  // Building and restoring give the same tableau, and neither is charged to the budget. So no
  // result depends on which instance a thread solved before.
  void build_start_tableau() {
    Relaxation& relaxation = search.relaxation;
    SearchBudget& budget = search.budget;
    const i64 operations = budget.operations, most_operations = budget.most_operations;
    budget.most_operations = i64(1) << 62;
    if (has_start_tableau && memcmp(start_entries, lp.entry, 8 * size_t(lp.nonzeros())) == 0) {
      relaxation.set_rows(m);
      relaxation.restore(start_tableau);
    } else {
      relaxation.build(a.experience.start.basis.data);
      has_start_tableau = reader.shares_matrix() && !budget.is_spent();
      if (has_start_tableau) relaxation.save(start_tableau);
      copy_items(start_entries, lp.entry, lp.nonzeros());
    }
    budget.operations = operations;
    budget.most_operations = most_operations;
  }

  void write_start(i64 task) {
    search.relaxation.write_basis(&a.lessons.basis[task * (n + m)]);
    double* scale_factors = &a.lessons.scale_factors[task * (n + m + 1)];
    copy_items(scale_factors, lp.scale, n + m);
    scale_factors[n + m] = lp.cost_scale;
  }

  void write(i64 task, Status status, double bound) {
    const Incumbent& best = search.best;
    const double nan = not_a_number<double>(), sense = a.settings.sense;
    const double offset = *a.offset.of(task, 1);
    for (int j = 0; j < n; ++j) a.answers.x[task * n + j] = best.exists() ? best.x[j] + 0.0 : nan;
    a.answers.fun[task] = best.exists() ? sense * best.objective + offset : nan;
    a.answers.status[task] = i8(status);
    a.answers.nit[task] = int(search.budget.pivots);
    a.answers.error[task] = best.exists() ? best.error : status == infeasible ? 0 : nan;
    a.bound[task] = status == invalid ? nan : sense * smaller(bound, best.objective) + offset;
    a.nodes[task] = int(search.nodes);
    a.operations[task] = double(search.budget.operations);
    if (!a.lessons.pseudocosts.size) return;
    for (int j : lp.integers)
      copy_items(&a.lessons.pseudocosts[4 * (task * n + j)], search.branching.pseudocosts + 4 * j,
                 4);
  }
};
