// Solves one fit with linear constraints, by dual steps and refinement in turn.
// solvers/inequalities/refinement.py explains the method and its thresholds. A matrix is factored,
// or read, only if it is not the one that the last fit had.
#pragma once
#include "check.h"
#include "factors.h"
#include "working_set.h"

struct ConstrainedSolver {
  using V = Pack<double>;
  const int m, n, p;
  const double tol;
  DampedFactors factors;
  Constraints all;
  WorkingSet set;
  ConstrainedCheck check;
  double *residual, *reflected, *gradient, *gaps, *unconstrained, *earlier;
  // These hold the answer, and the one that is being tried. After `infeasible`, y is the proof.
  double *x, *y, *costs, *trial_x, *trial_y;
  double error = 0, fun = 0;

  ConstrainedSolver(const ConstrainedBatch& a, FitSettings settings, Damping damping,
                    Workspace space)
      : m(int(a.rows)), n(int(a.columns)), p(int(a.inequalities + a.equalities)), tol(settings.tol),
        factors(a, damping, space.near, space.far),
        all(n, p, space.near, space.far), set(all, settings, space),
        check(m, n, space.near, space.far), residual(space.far.take<double>(m)),
        reflected(space.far.take<double>(m + n)), gradient(space.near.take<double>(n)),
        gaps(space.near.take<double>(n)), unconstrained(space.near.take<double>(n)),
        earlier(space.near.take<double>(n)), x(space.far.take<double>(n)),
        y(space.far.take<double>(p)), costs(space.far.take<double>(n)),
        trial_x(space.far.take<double>(n)), trial_y(space.far.take<double>(p)) {}

  // Solves and checks the fit. `guess` is an earlier x, or null.
  LX_OUTLINE Status solve(const ConstrainedFit& fit, const double* guess) {
    set.nit = 0;
    Status status = read(fit);
    if (status != numerical) {
      error = status == invalid ? not_a_number<double>() : 0.0;
      fill(y, p, 0.0);
      return status;
    }
    if (guess) all.prefer_near(guess);
    set.reset(factors.directions);
    if (fit.has_matrix) start(fit);
    status = set.settle(fit);
    error = infinity<double>();
    double last_change = error;
    bool has_answer = false;
    for (int round = 0; round < 24 && status == numerical; ++round) {
      if (round && fit.has_matrix) correct_residual();
      copy(earlier, set.x, n);
      refine(fit);
      status = set.settle(fit);
      if (status != numerical) break;
      const double change = scaled_size([&](int j) { return load(set.x + j) - load(earlier + j); });
      const double size = scaled_size([&](int j) { return load(set.x + j); });
      const double last_error = error, new_error = try_cleaning(fit);
      if (new_error <= tol || !(error <= tol)) keep_trial(new_error), has_answer = true;
      const bool is_stalled = !(change < last_change / 2);
      if (new_error <= 16 * epsilon<double> && (change <= 0x1p-36 * size || is_stalled)) break;
      if (new_error <= tol && is_stalled && !(new_error < last_error / 2)) break;
      last_change = change;
    }
    if (error <= tol) return optimal;
    if (status == infeasible) {
      multipliers_by_row(trial_y, set.size + 1, -1, 0);
      const double leak = check.farkas(fit, trial_y);
      if (leak <= tol) return copy(y, trial_y, p), error = leak, infeasible;
      status = numerical;
    }
    if (!has_answer) keep_trial(try_answer(fit, 0));
    return error <= tol ? optimal : status;
  }

 private:
  ConstrainedFit last{};
  bool has_read = false, is_matrix_finite = true, are_rows_finite = true;

  // Returns `invalid`, `infeasible` if limits cross, or `numerical` if there is a fit to solve.
  LX_INLINE Status read(const ConstrainedFit& fit) {
    const bool is_new = !has_read || fit.A != last.A;
    const bool are_new = !has_read || fit.A_ub != last.A_ub || fit.A_eq != last.A_eq;
    last = fit, has_read = true;
    if (is_new && fit.has_matrix) is_matrix_finite = factors.factor(fit.A);
    if (is_new && !(fit.has_matrix && is_matrix_finite)) factors.set_identity();
    if (is_new || are_new) are_rows_finite = all.read_rows(fit, factors.spread, are_new);
    V nan_probe{};
    over_unpadded(fit.b, m, [&](int, V b) LX_LAMBDA { nan_probe += b * 0.0; });
    if (!is_matrix_finite || !are_rows_finite || team_sum(nan_probe) != 0) return invalid;
    return all.read_limits(fit);
  }

  template <class F> LX_INLINE double scaled_size(F entry) const {
    return largest_of(n, [&](int j) LX_LAMBDA { return entry(j) * load(factors.sizes + j); });
  }

  // Sets `unconstrained` to the fit of the vector in `reflected`, and adds it to x. Without a
  // pseudo-inverse, that vector is left multiplied by Q'.
  LX_INLINE void fit_unconstrained() {
    if (factors.has_pseudoinverse) {
      combine_rows(unconstrained, factors.pseudoinverse, set.stride, reflected, 1, m, set.stride);
    } else {
      factors.reflect(reflected, false);
      each(n, [&](int k) LX_LAMBDA { gaps[k] = reflected[factors.pivot_row[k]]; });
      combine_rows(unconstrained, factors.directions, set.stride, gaps, 1, n, set.stride);
    }
    add_multiple(set.x, unconstrained, 1.0, n);
  }

  // Moves x to the optimum without constraints.
  LX_OUTLINE void start(const ConstrainedFit& fit) {
    fill(reflected, m + n, 0.0);
    each(m, [&](int i) LX_LAMBDA { reflected[i] = fit.b[i]; });
    fill(residual, m, 0.0);
    fit_unconstrained();
  }

  // Corrects x and the multipliers. It leaves what `correct_residual` needs in `reflected` and
  // `gradient`, since most fits need only one round.
  LX_OUTLINE void refine(const ConstrainedFit& fit) {
    const double* const point = earlier;
    const double size = scaled_size([&](int j) { return load(point + j); });
    fill(reflected, m + n, 0.0);
    packs<double>(m, [&](int i) LX_LAMBDA {
      CompensatedSum sum{load_first(fit.b + i, m - i), V{}};
      const V reach = magnitude(sum.head) + size * load(factors.first_sizes + i);
      for (int j = 0; j < n; ++j) sum.add_product(load(factors.column(j) + i), splat(-point[j]));
      const V old = load(residual + i), value = sum.value();
      const V r = magnitude(value - old) > 0x1p-31 * reach ? value : old;
      store(residual + i, r);
      store(reflected + i, (sum.head - r) + sum.tail);
    });
    packs<double>(n, [&](int j) LX_LAMBDA {
      CompensatedSum sum{fit.has_matrix ? V{} : -load(point + j), V{}};
      for (int i = 0; i < m; ++i)
        sum.add_product(load_first(fit.A + i64(i) * n + j, n - j), splat(residual[i]));
      for (int k = 0; k < set.size; ++k) sum.add_product(load(set.normal(k) + j), splat(-set.y[k]));
      store(gradient + j, sum.value());
    });
    if (fit.has_matrix) fit_unconstrained();
    fill(gaps, n, 0.0);
    together([&]() LX_LAMBDA {
      for (int k = 0; k < set.size; ++k) {
        double gap = precise_slack(set.limits[k], set.normal(k), point, n);
        if (fit.has_matrix) gap -= dot(set.normal(k), unconstrained, n);
        if (Team::holds(k)) gaps[k] = gap;
      }
    });
    set.correct(gradient, gaps);
    if (!fit.has_matrix) return;
    combine_rows(gaps, set.normals, set.stride, set.r, 1, set.size, set.stride);
    add_multiple(gradient, gaps, -1.0, n);
  }

  // Applies the last round's correction to the fit's residual.
  LX_OUTLINE void correct_residual() {
    if (factors.has_pseudoinverse) factors.reflect(reflected, false);
    set.products(gaps, factors.directions, n, gradient);
    each(n, [&](int k) LX_LAMBDA { reflected[factors.pivot_row[k]] = -gaps[k]; });
    factors.reflect(reflected, true);
    each(m, [&](int i) LX_LAMBDA { residual[i] += reflected[i]; });
  }

  // Writes `sign` times the rows' multipliers in the first `places`, with zeros for those under
  // `floor`.
  LX_INLINE void multipliers_by_row(double* out, int places, double sign, double floor) const {
    fill(out, p, 0.0);
    each(places, [&](int k) LX_LAMBDA {
      if (set.index[k] < p && set.y[k] != 0 && !(magnitude(set.y[k]) < floor))
        out[set.index[k]] = sign * set.y[k] * set.scale[k];
    });
  }

  // Makes a trial answer with zeros for what is under `floor`, and returns its error. An entry that
  // is past a bound, or within one rounding of it, is put on that bound.
  LX_OUTLINE double try_answer(const ConstrainedFit& fit, double floor) {
    const double *const low = all.low + all.first_bound, *const high = all.high + all.first_bound;
    packs<double>(n, [&](int j) LX_LAMBDA {
      const V value = load(set.x + j);
      const V kept = magnitude(value) < floor * load(factors.spread + j) ? V{} : value;
      const V lower = load(low + j), upper = load(high + j);
      const V rounding = epsilon<double> * magnitude(kept);
      const V placed = kept - lower <= rounding ? lower : upper - kept <= rounding ? upper : kept;
      store(trial_x + j, before_padding(j, placed));
    });
    each(set.size, [&](int k) LX_LAMBDA {
      const int j = set.index[k] - all.first_bound;
      if (j >= 0) trial_x[j] = set.scale[k] > 0 ? high[j] : low[j];
    });
    multipliers_by_row(trial_y, set.size, 1, floor);
    return check.optimality(fit, trial_x, trial_y);
  }
  LX_INLINE V before_padding(int j, V v) const { return WorkingSet::before(n, j, v, V{}); }

  // Makes a trial answer, and returns its error. It is cleaned only if that makes it pass.
  LX_INLINE double try_cleaning(const ConstrainedFit& fit) {
    double trial_error = try_answer(fit, 0);
    if (trial_error <= tol) return trial_error;
    double size = 0;
    each(n, [&](int j) LX_LAMBDA { size = larger(magnitude(set.x[j]) / factors.spread[j], size); });
    each(set.size, [&](int k) LX_LAMBDA { size = larger(magnitude(set.y[k]), size); });
    each(m, [&](int i) LX_LAMBDA { size = larger(magnitude(fit.b[i]), size); });
    size = team_max(size);
    for (double noise = 0x1p-89; noise < 0x1p-40; noise *= 0x1p21) {
      trial_error = try_answer(fit, noise * size);
      if (trial_error <= tol) return trial_error;
    }
    return try_answer(fit, 0);
  }

  LX_INLINE void keep_trial(double trial_error) {
    copy(x, trial_x, n), copy(y, trial_y, p), copy(costs, check.costs, n);
    error = trial_error, fun = check.fun;
  }
};

// This kernel solves fits with linear constraints. A task is one instance, which a team solves.
template <class T> struct ConstrainedKernel {
  using Arguments = ConstrainedArguments<T>;
  const Arguments& a;
  ConstrainedSolver solver;

  ConstrainedKernel(const Arguments& arguments, Workspace space)
      : a(arguments), solver(a.fits, a.settings, a.damping, space) {}

  void prepare() {}

  void run(i64 task) {
    const int n = solver.n, p = solver.p;
    const ConstrainedFit fit = ConstrainedFit::of(a.fits, task);
    const Status status = solver.solve(fit, a.start.size ? a.start.of(task, n) : nullptr);
    const bool has_point = status != invalid && status != infeasible;
    const T nan = not_a_number<T>();
    each(n, [&](int j) {
      a.answers.x[task * n + j] = has_point ? solver.x[j] : nan;
      a.reduced_costs[task * n + j] = has_point ? solver.costs[j] : nan;
    });
    each(p, [&](int i) {
      a.row_duals[task * p + i] = has_point ? solver.y[i] : nan;
      a.farkas[task * p + i] = has_point ? T(0) : solver.y[i];
    });
    alone([&] {
      a.answers.fun[task] = has_point ? solver.fun : nan;
      a.answers.status[task] = i8(status);
      a.answers.nit[task] = solver.set.nit;
      a.answers.error[task] = solver.error;
    });
  }
};
