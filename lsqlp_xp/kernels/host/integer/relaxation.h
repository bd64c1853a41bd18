// The continuous relaxation of the current node, as one dense tableau that lives through the tree.
//
// It keeps the state of src/lp/pivots.h, whose loop solves it from any basis. After a branch the
// basis is still dual feasible, and `dual` then takes longer steps on the same state: it flips
// bounds, and stops once the objective passes a cutoff. Nothing here is trusted (see proof/).
#pragma once
#include "budget.h"
#include "proof/formulation.h"

enum class Outcome { solved, infeasible, unbounded, cut_off, failed };

struct Relaxation {
  static constexpr int absent = 1 << 30;
  // These are the tolerances of `dual`, in scaled units.
  static constexpr double primal_tolerance = 1e-9, dual_tolerance = 1e-11, least_pivot = 1e-9;
  static constexpr int refresh_after = 2000;  // The tableau is rebuilt after this many pivots.

  Formulation& lp;
  SearchBudget& budget;
  const int n, most_rows;
  Pivots<double> p;
  Tableau<double> tableau;
  // This gives a basic variable's row r, or ~c for a non-basic one's column c. A cut that is not in
  // the tableau is `absent`.
  int* position;

  Relaxation(Formulation& formulation, int cuts, SearchBudget& search_budget, Workspace space)
      : lp(formulation),
        budget(search_budget),
        n(lp.columns),
        most_rows(lp.model_rows + cuts),
        p(most_rows, n, space),
        tableau(most_rows, n, space.far.take<double>(Tableau<double>::size(most_rows, n)),
                space.far),
        position(space.far.take<int>(n + lp.most_rows)),
        codes(space.far.take<i8>(n + lp.most_rows)),
        slope(space.far.take<double>(n)),
        reach(space.far.take<double>(n)),
        flips(n, space.far) {}

  void prepare() {
    p.clear();
    fill(tableau.gathered, most_rows, 0.0);
    fill(p.row_weight, most_rows, 1.0);
  }

  double objective() const { return dot(p.cost, p.rest, n) * lp.cost_scale; }
  LX_INLINE double value(int k) const {
    return (position[k] >= 0 ? p.value[position[k]] : p.rest[~position[k]]) * lp.scale[k];
  }

  // Builds the tableau for a basis, or for the slacks if that is null. `price` must follow.
  void build(const i8* basis) {
    set_rows(0);
    age = 0;
    for (int j = 0; j < n; ++j) position[p.nonbasic[j] = j] = ~j;
    for (int i = 0; i < lp.rows; ++i) append(i);
    if (basis)
      install(tableau, p, [&](int k) { return basis[k] == 0 && !budget.is_spent(); },
              [&](int r, int c, const double* row, const double* column) {
                note_pivot(column);
                tableau.update(r, c, row, column);
                exchange_values(p.basic[r], p.nonbasic[c]);
              });
    locate();
    for (int c = 0; c < n; ++c) p.side[c] = basis && basis[p.nonbasic[c]] == 1 ? -1 : 1;
  }

  // Takes the costs and all the limits from the formulation.
  void price() {
    const double per_unit = 1 / lp.cost_scale;
    auto cost = [&](int k) { return k < n ? lp.cost[k] * lp.scale[k] * per_unit : 0.0; };
    for (int c = 0; c < n; ++c) p.cost[c] = cost(p.nonbasic[c]);
    for (int r = 0; r < p.rows; ++r)
      if (const double c = cost(p.basic[r]); c != 0) add_multiple(p.cost, tableau.row(r), c, n);
    take_all_limits();
  }

  void write_basis(i8* basis) const {
    for (int k = 0; k < lp.variables(); ++k) {
      const double side = position[k] >= 0 ? 0 : p.side[~position[k]];
      basis[k] = position[k] >= 0 ? 0 : side == p.either_way ? 2 : side < 0 ? 1 : -1;
    }
  }

  // Solves the relaxation for the integers' present bounds, or stops once it passes `cutoff`.
  Outcome solve(double cutoff) {
    if (age > refresh_after) return solve_afresh(false);
    take_integer_bounds();
    const Outcome outcome =
        is_dual_feasible ? dual(cutoff, 50 + 2 * (n + p.rows)) : Outcome::failed;
    return outcome == Outcome::failed ? solve_from_any_basis(1) : outcome;
  }

  // Rebuilds the tableau from the data, and solves with tighter tolerances.
  Outcome solve_afresh(bool from_slacks) {
    write_basis(codes);
    build(from_slacks ? nullptr : codes);
    price();
    return solve_from_any_basis(from_slacks ? 1e-3 : 1);
  }

  // Takes a few dual steps with other bounds on basic column j, as strong branching does.
  Outcome probe(int j, double lower, double upper, double cutoff, int steps) {
    p.lower[position[j]] = lower * lp.inverse_scale[j];
    p.upper[position[j]] = upper * lp.inverse_scale[j];
    return dual(cutoff, steps);
  }

  // These three list unscaled multipliers, without those whose scaled size is under `tiny`.
  void duals(Multipliers& y, double tiny) const { gather(p.cost, lp.cost_scale, tiny, y); }
  void farkas_vector(Multipliers& y, double tiny) const {
    row_multipliers(p.proof_index, p.proof_direction, tiny, y);
  }
  // The rows combine to row r of the tableau, with `factor` on its scaled basic variable.
  void row_multipliers(int r, double factor, double tiny, Multipliers& y) const {
    gather(tableau.row(r), -factor, tiny, y);
    if (const int k = p.basic[r]; k >= n) y.push({k - n, factor * lp.inverse_scale[k]});
  }

  // Writes the vertex, after one step of iterative refinement on the rows that bind.
  void write_vertex(double* x) {
    for (int j = 0; j < n; ++j) x[j] = value(j);
    double* const residual = slope;
    fill(residual, n, 0.0);
    for (int c = 0; c < n; ++c) {
      const int k = p.nonbasic[c];
      if (k < n) continue;
      double activity = 0;
      lp.for_row(k - n, [&](int j, double a) LX_LAMBDA { activity += a * x[j]; });
      residual[c] = p.rest[c] - activity * lp.inverse_scale[k];
    }
    for (int r = 0; r < p.rows; ++r)
      if (const int j = p.basic[r]; j < n) x[j] += dot(tableau.row(r), residual, n) * lp.scale[j];
    budget.operations += lp.nonzeros() + i64(p.rows) * n / 4;
  }

  void add_cut(int i) {
    append(i);
    const int r = p.rows - 1;
    limits_of(n + i, p.lower[r], p.upper[r]);
    p.value[r] = dot(tableau.row(r), p.rest, n);
  }

  // Removes the cuts that do not bind, and those that were never added, from the formulation too.
  void drop_slack_cuts() {
    for (int r = p.rows; r-- > 0;) {
      if (p.basic[r] < n + lp.model_rows || p.value[r] < p.lower[r] + 1e-7) continue;
      const int last = p.rows - 1, dropped = p.basic[r];
      copy(&tableau.at(r, 0), tableau.row(last), n);
      for (double* array : {p.value, p.lower, p.upper, p.row_weight}) array[r] = array[last];
      position[p.basic[r] = p.basic[last]] = r;
      position[dropped] = absent;
      set_rows(last);
    }
    lp.keep_cuts([&](int from, int to) {
      const int at = position[n + from];
      if (at == absent) return false;
      position[n + to] = at;
      (at >= 0 ? p.basic[at] : p.nonbasic[~at]) = n + to;
      lp.scale[n + to] = lp.scale[n + from];
      lp.inverse_scale[n + to] = lp.inverse_scale[n + from];
      return true;
    });
  }

  // A snapshot holds the whole state. It can be restored while the tableau has the same rows.
  i64 snapshot_size(int rows) const { return i64(rows + 8) * (tableau.stride + 8) + 8; }
  void save(double* snapshot) {
    for_state([&](void* array, i64 bytes) LX_LAMBDA {
      memcpy(snapshot, array, bytes);
      snapshot += (bytes + 7) / 8;
    });
  }
  void restore(const double* snapshot) {
    for_state([&](void* array, i64 bytes) LX_LAMBDA {
      memcpy(array, snapshot, bytes);
      snapshot += (bytes + 7) / 8;
    });
  }

  // Sets the number of rows, and makes the padding behind them inert.
  void set_rows(int count) {
    p.rows = tableau.rows = count;
    for (int r = count; r < padded<double>(count); ++r) {
      p.value[r] = tableau.gathered[r] = 0;
      p.lower[r] = -infinite;
      p.upper[r] = infinite;
    }
  }

 private:
  using V = Pack<double>;
  i8* codes;
  double *slope, *reach;  // The ratio test has these for each column.
  List<int> flips;
  int age = 0;  // This counts the pivots since the tableau was built.
  int is_dual_feasible = false;

  template <class F> LX_INLINE void for_state(F visit) {
    const i64 m = p.rows;
    visit(tableau.table, 8 * m * tableau.stride);
    for (double* array : {p.value, p.lower, p.upper, p.row_weight}) visit(array, 8 * m);
    for (double* array : {p.rest, p.low, p.high, p.side, p.cost}) visit(array, 8 * i64(n));
    visit(p.basic, 4 * m);
    visit(p.nonbasic, 4 * i64(n));
    visit(position, 4 * (n + m));
    visit(&age, 4);
    visit(&is_dual_feasible, 4);
    budget.operations += 50 + m * n / 6;
  }

  // Adds row i of the formulation to the tableau, with its slack basic.
  void append(int i) {
    const int r = p.rows;
    set_rows(r + 1);
    double* const row = &tableau.at(r, 0);
    fill(row, n, 0.0);
    lp.for_row(i, [&](int j, double a) LX_LAMBDA {
      const double scaled = a * lp.scale[j] * lp.inverse_scale[n + i];
      if (position[j] < 0) return void(row[~position[j]] += scaled);
      add_multiple(row, tableau.row(position[j]), scaled, n);
      budget.operations += n / 4;
    });
    position[p.basic[r] = n + i] = r;
    p.row_weight[r] = -1;
    budget.operations += n / 4 + 2 * lp.length(i);
  }

  void locate() {
    for (int r = 0; r < p.rows; ++r) position[p.basic[r]] = r;
    for (int c = 0; c < n; ++c) position[p.nonbasic[c]] = ~c;
    fill(p.row_weight, p.rows, -1.0);
  }

  // A continuous column keeps the caller's bounds. Implied ones would only add degenerate vertices.
  LX_INLINE void limits_of(int k, double& lower, double& upper) const {
    const Program<double>& source = k < n && lp.grid[k] == 0 ? lp.given : lp;
    lower = source.lower[k] * lp.inverse_scale[k];
    upper = source.upper[k] * lp.inverse_scale[k];
  }

  // Sets the side of non-basic column c as its reduced cost asks, and returns its value there.
  LX_INLINE double resting_place(int c) {
    const double d = p.cost[c], low = p.low[c], high = p.high[c];
    const bool cares = magnitude(d) > 10 * dual_tolerance;
    bool top = cares ? d < 0 : p.side[c] < 0;
    if (!(magnitude(top ? high : low) < 1e15)) {  // To rest so far out would wipe out all digits.
      is_dual_feasible &= !cares || low == high;
      top = magnitude(high) < magnitude(low);
    }
    const double end = top ? high : low;
    const bool is_free = !(magnitude(end) < 1e15) && low < 0 && high > 0;
    p.side[c] = low == high ? 0 : is_free ? p.either_way : top ? -1 : 1;
    return is_free ? 0 : end;
  }

  void take_all_limits() {
    is_dual_feasible = true;
    for (int c = 0; c < n; ++c) {
      limits_of(p.nonbasic[c], p.low[c], p.high[c]);
      p.rest[c] = resting_place(c);
    }
    for (int r = 0; r < p.rows; ++r) {
      limits_of(p.basic[r], p.lower[r], p.upper[r]);
      p.value[r] = dot(tableau.row(r), p.rest, n);
    }
    budget.operations += 6 * (n + p.rows) + i64(p.rows) * n / 4;
  }

  void take_integer_bounds() {
    for (int j : lp.integers) {
      const double lower = lp.lower[j] * lp.inverse_scale[j],
                   upper = lp.upper[j] * lp.inverse_scale[j];
      if (const int r = position[j], c = ~r; r >= 0) {
        p.lower[r] = lower;
        p.upper[r] = upper;
      } else if (p.low[c] != lower || p.high[c] != upper) {
        p.low[c] = lower;
        p.high[c] = upper;
        move(c, resting_place(c));
      }
    }
    budget.operations += 3 * lp.integers.size;
  }

  LX_INLINE void move(int c, double to) {
    const double step = to - p.rest[c];
    if (step == 0) return;
    p.rest[c] = to;
    for (int r = 0; r < p.rows; ++r) p.value[r] += step * tableau.at(r, c);
    budget.operations += p.rows;
  }

  void gather(const double* by_column, double factor, double tiny, Multipliers& y) const {
    y.size = 0;
    for (int c = 0; c < n; ++c) {
      const int k = p.nonbasic[c];
      y[y.size] = {k - n, factor * by_column[c] * lp.inverse_scale[k]};
      y.size += (k >= n) & (magnitude(by_column[c]) > tiny);
    }
  }

  // Counts a pivot in this column, and forgets the weights of the rows that it changes.
  LX_INLINE void note_pivot(const double* column) {
    int changed = 0;
    for_nonzeros(column, p.rows, epsilon<double>, [&](int r) LX_LAMBDA {
      p.row_weight[r] = -1;
      ++changed;
    });
    budget.operations += 60 + 2 * (n + p.rows) + i64(changed) * (4 + n / 4);
  }

  Outcome solve_from_any_basis(double tightening) {
    p.tol = Tolerances<double>::usual();
    p.tol.primal *= tightening;
    p.tol.dual *= tightening;
    p.tol.pivot *= tightening;
    p.count = 0;
    p.restart();
    Verdict verdict = Verdict::exhausted;
    while (verdict == Verdict::exhausted && p.count < 1000 + 20 * (n + p.rows)) {
      if (budget.is_spent()) break;
      const int before = p.count;
      p.limit = before + int(smaller(i64(32), budget.most_pivots - budget.pivots));
      verdict = p.run(tableau);
      age += p.count - before;
      budget.pivots += p.count - before;
      budget.operations += (p.count - before + 1) * (100 + 3 * (n + p.rows) + i64(p.rows) * n / 8);
    }
    locate();
    take_all_limits();  // That loop may have widened some.
    if (verdict == Verdict::infeasible) return Outcome::infeasible;
    if (verdict == Verdict::unbounded) return Outcome::unbounded;
    return verdict == Verdict::solved ? dual(infinite, 50 + n + p.rows) : Outcome::failed;
  }

  Outcome dual(double cutoff, int most_steps) {
    for (int step = 0;; ++step) {
      const int r = leaving_row();
      if (r < 0) return Outcome::solved;
      if (objective() > cutoff) return Outcome::cut_off;
      if (step == most_steps || budget.is_spent()) return Outcome::failed;
      const double way = p.value[r] < p.lower[r] ? 1 : -1, end = way > 0 ? p.lower[r] : p.upper[r];
      const int c = entering_column(r, way, magnitude(end - p.value[r]));
      if (c < 0) {
        p.proof_index = r;
        p.proof_direction = way;
        return Outcome::infeasible;
      }
      for (int flipped : flips) {
        move(flipped, p.side[flipped] > 0 ? p.high[flipped] : p.low[flipped]);
        p.side[flipped] = -p.side[flipped];
      }
      const double* column = tableau.column(c);
      note_pivot(column);
      p.exchange(tableau, r, c, tableau.row(r), column, (end - p.value[r]) / column[r], end);
      position[p.basic[r]] = r;
      position[p.nonbasic[c]] = ~c;
      ++budget.pivots;
      ++age;
    }
  }

  // Prices by the steepest edge. A row's weight is its squared length, found when it is needed.
  LX_INLINE int leaving_row() {
    int best = -1;
    double most = 0;
    for (int first = 0; first < p.rows; first += lanes<double>) {
      const V v = load(p.value + first);
      const V excess = larger(load(p.lower + first) - v, v - load(p.upper + first));
      for (u32 bits = Team::above(excess, primal_tolerance + 1e-13 * magnitude(v)); bits;
           bits &= bits - 1) {
        const int lane = lowest_bit(bits), r = first + lane;
        if (p.row_weight[r] < 0) p.row_weight[r] = 1 + dot(tableau.row(r), tableau.row(r), n);
        const double merit = excess[lane] * excess[lane] / p.row_weight[r];
        best = merit > most ? r : best;
        most = larger(merit, most);
      }
    }
    return best;
  }

  // Harris's ratio test, with long steps: a column that blocks goes into `flips`, as long as its
  // move to its other bound leaves some of the violation `excess`. Returns -1 if all of them do.
  LX_INLINE int entering_column(int r, double way, double excess) {
    const double* row = tableau.row(r);
    auto reserve = [&](int c) LX_LAMBDA {
      const V side = load(p.side + c);
      return side == p.either_way ? V{} : larger(load(p.cost + c) * side, V{});
    };
    V nearest = splat(infinite);
    packs<double>(n, [&](int c) LX_LAMBDA {
      const V side = load(p.side + c), entry = way * load(row + c);
      const V a = side == p.either_way ? magnitude(entry) : entry * side;
      const V step = a > least_pivot ? (reserve(c) + dual_tolerance) / a : splat(infinite);
      store(slope + c, a);
      store(reach + c, step);
      nearest = smaller(step, nearest);
    });
    for (flips.size = 0;; budget.operations += n / 2) {
      const double longest = team_min(nearest) * (1 + 2 * epsilon<double>);
      const int c = argmax(n, least_pivot, [&](int first) LX_LAMBDA {
        const V a = load(slope + first);
        return reserve(first) <= a * longest ? a : V{};
      });
      if (c < 0) return c;
      excess -= slope[c] * (p.high[c] - p.low[c]);
      if (excess <= primal_tolerance) return c;
      flips.push(c);
      slope[c] = 0;
      reach[c] = infinite;
      nearest = splat(infinite);
      packs<double>(n,
                    [&](int first) LX_LAMBDA { nearest = smaller(load(reach + first), nearest); });
    }
  }
};
