// The state that the sparse dual and primal simplex share: the basis, the point, the reduced costs,
// and any shifts of the costs and bounds. Every number here is scaled. basis.h defines a step.
#pragma once
#include "basis.h"

// The program is to minimise cost z, subject to [A, -I] z = 0 and limits on z.
struct ScaledProgram {
  ScaledMatrix A;
  Reals cost, lower, upper;
};

// A Budget counts the pivots of one instance, and says when to stop.
struct Budget {
  using Clock = std::chrono::steady_clock;
  Interrupt interrupt;
  double* meter;  // If it is not null, this shows the count to another thread.
  int count = 0, limit = 0;
  double seconds = infinite;
  Clock::time_point began;
  bool cut_off = false;  // This is set once the time is up, or Ctrl-C has been pressed.

  bool is_spent() {
    if (meter) __atomic_store_n(reinterpret_cast<u64*>(meter), from_bits<u64>(double(count)), 0);
    if (seconds < infinite && std::chrono::duration<double>(Clock::now() - began).count() > seconds)
      cut_off = true;
    cut_off = cut_off || interrupt.requested();
    return cut_off || count >= limit;
  }
};

struct Vertex {
  // A bound further than this from zero stands for infinity. Resting on it would wipe out about
  // half the digits of everything else.
  static constexpr double remote = 1e8;
  // This is the `side` of a non-basic variable that rests on no bound.
  static constexpr i8 either_way = 2;

  const ScaledProgram& lp;
  const ScaledMatrix& A;
  Budget& budget;
  Basis basis;
  Tolerances<double> tol;
  double threshold = 0.1;  // This is the elimination's pivot threshold, raised after trouble.
  Reals cost, lower, upper;  // These are the program's, unless they have been shifted.
  bool costs_shifted = false, bounds_shifted = false;
  Reals z, d;  // These are the values and the reduced costs of the non-basic variables.
  // This is 1 if a variable may rise, -1 if it may fall, and 0 if it is fixed or basic.
  std::vector<i8> side;
  Reals value, low, high;  // These are the basic variables' values and bounds, by step.
  Reals y;  // These are the multipliers, by row.
  // `column` and `row` are the pivot's column and row of the tableau, and `rho` is its row of
  // inv(B).
  MarkedVector column, rho, row, work;
  std::vector<Entry> spike, partial;  // The solves leave these for Factors::replace.
  Elimination scratch;
  // This is the step that proves `infeasible`, or the variable that proves `unbounded`. The
  // direction is 1 if that variable would have to rise, and -1 if it would have to fall.
  int proof_index = 0;
  double proof_direction = 0;

  Vertex(const ScaledProgram& program, Budget& pivot_budget)
      : lp(program), A(program.A), budget(pivot_budget) {}

  // Sets up the vertex, once `basis` is chosen. `codes` says where each non-basic variable should
  // rest, in the codes that src/arguments.h lists.
  void begin(const std::vector<i8>& codes) {
    cost = lp.cost;
    lower = lp.lower;
    upper = lp.upper;
    costs_shifted = bounds_shifted = false;
    zero(z, A.variables());
    side.assign(A.variables(), 0);
    for (Reals* v : {&y, &value, &low, &high}) zero(*v, A.rows);
    for (MarkedVector* v : {&column, &rho, &work}) v->resize(A.rows);
    row.resize(A.variables());
    for (int k = 0; k < A.variables(); ++k) {
      if (basis.position[k] >= 0) continue;
      const double bound = codes[k] == 1 ? upper[k] : codes[k] == -1 ? lower[k] : infinite;
      if (is_finite(bound)) rest_on(k, codes[k] == 1);
      else rest_near(k, cost[k] < 0);
    }
    refresh();
  }

  // Returns variable k's code in a basis. If it is fixed, its reduced cost says on which bound.
  LX_INLINE i8 code(int k, double reduced_cost) const {
    const bool top = side[k] == 0 ? reduced_cost < 0 : side[k] < 0;
    return basis.position[k] >= 0 ? 0 : side[k] == either_way ? 2 : top ? 1 : -1;
  }

  bool is_boxed(int k) const { return lower[k] > -remote && upper[k] < remote; }

  // Puts non-basic variable k on its upper bound if `top`, and otherwise on its lower one.
  LX_INLINE void rest_on(int k, bool top) {
    z[k] = top ? upper[k] : lower[k];
    side[k] = lower[k] == upper[k] ? 0 : top ? -1 : 1;
  }

  // Does what `rest_on` does, unless that bound is remote. Then it takes the other bound, or zero
  // if both are remote.
  void rest_near(int k, bool top) {
    const bool has_low = lower[k] > -remote, has_high = upper[k] < remote;
    if (has_low || has_high) return rest_on(k, has_high && (top || !has_low));
    z[k] = 0;
    side[k] = either_way;
  }

  // Returns how much the objective would improve if variable k moved by 1 in a direction it may.
  LX_INLINE double gain(int k) const {
    return side[k] == either_way ? magnitude(d[k]) : -side[k] * d[k];
  }
  // Returns how far the variable at step p lies outside its bounds.
  LX_INLINE double excess(int p) const { return larger(low[p] - value[p], value[p] - high[p]); }

  double largest_gain() const {
    double most = 0;
    for (int k = 0; k < A.variables(); ++k) most = larger(gain(k), most);
    return most;
  }
  double largest_excess() const {
    double most = 0;
    for (int p = 0; p < A.rows; ++p) most = larger(excess(p), most);
    return most;
  }

  // Shifts a non-basic variable's cost so that its reduced cost becomes `reduced`.
  LX_INLINE void shift_cost(int k, double reduced) {
    cost[k] += reduced - d[k];
    d[k] = reduced;
    costs_shifted = true;
  }

  void set_basic_bounds(int p, double floor, double ceiling) {
    lower[basis.basic[p]] = low[p] = floor;
    upper[basis.basic[p]] = high[p] = ceiling;
    bounds_shifted = true;
  }

  void restore_costs() {
    cost = lp.cost;
    costs_shifted = false;
  }

  void restore_bounds() {
    lower = lp.lower;
    upper = lp.upper;
    bounds_shifted = false;
    for (int k = 0; k < A.variables(); ++k)
      if (basis.position[k] < 0 && side[k] != either_way) rest_on(k, side[k] < 0);
  }

  // Makes one step of iterative refinement on the basic values. From zeros, that step finds them.
  //
  // A `careful` step leaves alone a residual that is within four roundings of its row's terms.
  // Otherwise that of a huge row would leak into the small ones.
  void refine_point(bool careful = false) {
    store_basic_values();
    refine(z, careful);
    for (int p = 0; p < A.rows; ++p) {
      const int k = basis.basic[p];
      value[p] = z[k];
      low[p] = lower[k];
      high[p] = upper[k];
    }
  }

  // Makes such a step on the basic part of any v, towards [A, -I] v = 0.
  void refine(Reals& v, bool careful) {
    residual.assign(v.begin() + A.columns, v.end());
    if (careful) terms.assign(A.rows, 0.0);
    for (int j = 0; j < A.columns; ++j) {
      if (v[j] == 0) continue;
      A.for_column(j, [&](int i, double a) LX_LAMBDA {
        residual[i] -= a * v[j];
        if (careful) terms[i] += magnitude(a * v[j]);
      });
    }
    work.clear();
    for (int i = 0; i < A.rows; ++i)
      if (magnitude(residual[i]) > (careful ? 0x1p-50 * terms[i] : 0))
        work.add(basis.factors.step_of_row[i], residual[i]);
    basis.factors.solve(work, 0);
    work.for_each([&](int p, double step) LX_LAMBDA { v[basis.basic[p]] += step; });
  }

  // Makes one step of refinement on w, so that its product with each basic column k is target(k).
  template <class F> void refine_multipliers(Reals& w, bool careful, F target) {
    work.clear();
    for (int p = 0; p < A.rows; ++p) {
      double left = target(basis.basic[p]), size = 0;
      A.for_column(basis.basic[p], [&](int i, double a) LX_LAMBDA {
        left -= a * w[i];
        size += magnitude(a * w[i]);
      });
      if (magnitude(left) > (careful ? 0x1p-50 * size : 0)) work.add(p, left);
    }
    basis.factors.solve_transposed(work, 0);
    work.for_each([&](int p, double step) LX_LAMBDA { w[basis.factors.row_of[p]] += step; });
    for (int i = 0; i < A.rows; ++i)
      if (basis.position[A.columns + i] >= 0) w[i] = -target(A.columns + i);
  }

  void refine_duals(bool careful = false) {
    refine_multipliers(y, careful, [&](int k) { return cost[k]; });
  }

  // Sets the reduced costs from y.
  void price() {
    d = cost;
    for (int i = 0; i < A.rows; ++i) {
      const double multiplier = y[i];
      if (multiplier == 0) continue;
      for (const Entry& e : A.by_rows[i]) d[e.index] -= e.value * multiplier;
      d[A.columns + i] += multiplier;
    }
    for (int k : basis.basic) d[k] = 0;
  }

  void refresh() {
    refine_point();
    refine_duals();
    price();
  }

  // Factors the basis afresh, and recomputes the vertex from the data. Returns false if the basis
  // had to change.
  bool refactor() {
    store_basic_values();
    const Ints before = basis.basic;
    const bool intact = basis.refactor(A, scratch, threshold);
    if (!intact) {
      threshold = smaller(2 * threshold, 0.9);
      for (int k : before)
        if (basis.position[k] < 0) rest_near(k, upper[k] - z[k] < z[k] - lower[k]);
    }
    for (int p = 0; p < A.rows; ++p) {
      value[p] = is_finite(z[basis.basic[p]]) ? z[basis.basic[p]] : 0;
      side[basis.basic[p]] = 0;
    }
    std::fill(y.begin(), y.end(), 0.0);
    spent = 0;
    refresh();
    return intact;
  }

  // Returns whether the updates have slowed the solves by more than fresh factors would cost.
  bool is_stale() const {
    const i64 rebuilding = basis.factors.cost + 4 * i64(A.entries.size() + A.variables());
    return basis.factors.updates >= 2000 || (basis.factors.updates >= 20 && spent > rebuilding);
  }

  // Returns whether the pivot is the same in the row and the column, as it is with sound factors.
  bool agree(int p, int q) const {
    const double allowed = basis.factors.updates ? 1e-7 : 1e-3;
    return magnitude(column[p] - row[q]) <= allowed * magnitude(column[p]) && column[p] != 0;
  }

  // Makes variable q basic at step p. The variable that leaves rests on its upper bound if `top`,
  // and otherwise on its lower one.
  void exchange(int p, int q, bool top) {
    const int leaving = basis.basic[p];
    const double step = (value[p] - (top ? high[p] : low[p])) / column[p];
    const double dual_step = d[q] / row[q];
    column.for_each([&](int r, double c) LX_LAMBDA { value[r] -= step * c; });
    if (dual_step != 0) row.for_each([&](int k, double a) LX_LAMBDA { d[k] -= dual_step * a; });
    rest_on(leaving, top);
    d[leaving] = -dual_step;
    d[q] = 0;
    side[q] = 0;
    value[p] = z[q] + step;
    low[p] = lower[q];
    high[p] = upper[q];
    basis.exchange(A, p, q, column[p], spike, partial);
    spent = (basis.factors.updates > 1 ? spent : 0) + basis.factors.growth;
    ++budget.count;
  }

 private:
  Reals residual, terms;
  i64 spent = 0;  // This is the work that solves have spent on the entries that updates added.

  void store_basic_values() {
    for (int p = 0; p < A.rows; ++p) z[basis.basic[p]] = value[p];
  }
};
