// Presolve for the sparse simplex: makes a program smaller, and carries an answer back to it.
//
// A row with one entry becomes a bound, and a multiple of another row becomes that row's limits.
// Fixed and empty columns are removed, and so are free and empty rows. Each instance is presolved
// from its own numbers, so the steps are valid for every copy. A step that would show a
// contradiction is not taken, because the simplex must find that, with its certificate. A
// negligible entry never becomes a bound.
#pragma once
#include "vertex.h"

struct Presolve {
  const Program<double>& lp;
  const Negligible<double>& negligible;
  Ints place;  // This gives each variable's number in the reduced program, or -1.
  Ints kept;  // This gives the original number of each variable of the reduced program.

  Presolve(const Program<double>& program, const Negligible<double>& levels)
      : lp(program), negligible(levels), n(program.columns) {}

  // Reads the matrix. It must be called whenever the entries or the scale factors have changed.
  void read_matrix() {
    columns.lay_out(n, [&](int j) { return lp.column_start[j + 1] - lp.column_start[j]; });
    rows.lay_out(lp.rows, [&](int i) { return lp.row_start[i + 1] - lp.row_start[i]; });
    for (int i = 0; i < lp.rows; ++i) {
      lp.across(n + i, [&](int j, double a) LX_LAMBDA {
        if (a == 0) return;
        rows.push(i, {j, a});
        columns.push(j, {n + i, a});
      });
    }
    kept.clear();
    parallel_rows_for.clear();
    has_matrix = false;
  }

  // Writes the reduced and scaled program. If `wanted` is false, it only scales. Returns whether
  // the reduced matrix differs from that of the last run.
  bool run(ScaledProgram& reduced, bool wanted) {
    const int all = lp.variables();
    steps.clear();
    alive.assign(all, 1);
    lower.resize(all);
    upper.resize(all);
    zero(size, all);
    count.resize(all);
    for (int k = 0; k < all; ++k) {
      lower[k] = lp.lower[k];
      upper[k] = lp.upper[k];
      count[k] = k < n ? columns.length(k) : rows.length(k - n);
    }
    if (wanted) {
      for (int k = all; k-- > 0;) look_at(k);
      follow_up();
      merge_parallel_rows();
      follow_up();
    }
    return write(reduced);
  }

  // Turns a basis of the program into one of the reduced program, which may have too many or too
  // few basic variables.
  void reduce_basis(const i8* given, std::vector<i8>& codes) {
    whole.assign(given, given + lp.variables());
    for (const Step& step : steps) {
      if (step.kind != Kind::merged || whole[step.gone] == 0 || whole[step.into] != 0) continue;
      const i8 side = whole[step.gone];
      whole[step.into] = i8(step.factor > 0 || side == 2 ? side : -side);
    }
    codes.resize(kept.size());
    for (size_t r = 0; r < kept.size(); ++r) codes[r] = whole[kept[r]];
  }

  // Completes x, of which the entries that presolve kept are already set.
  void restore_point(double* x) const {
    for (const Step& step : steps)
      if (step.kind == Kind::fixed) x[step.gone] = step.factor;
  }

  // Completes y and the basis, of which the entries that presolve kept are already set. The other
  // entries of y must be zero. For a proof of infeasibility there are no costs, and each
  // multiplier's sign alone says which limit it belongs to.
  void restore_multipliers(double* y, i8* basis, bool proof) const {
    auto multiplier = [&](int k) {
      if (k >= n) return y[k - n];
      double d = proof ? 0 : lp.cost[k];
      for (const Entry& e : columns[k]) d -= e.value * y[e.index - n];
      return d;
    };
    if (proof)
      for (int k : kept)
        if (basis[k] != 0) basis[k] = multiplier(k) < 0 ? 1 : -1;
    for (auto step = steps.rbegin(); step != steps.rend(); ++step) {
      const int gone = step->gone, into = step->into;
      basis[gone] = 0;
      if (step->kind == Kind::fixed) {
        const bool either = proof || (step->sets_lower && step->sets_upper);
        if (either) basis[gone] = multiplier(gone) < 0 ? 1 : -1;
        else basis[gone] = step->sets_lower ? -1 : step->sets_upper ? 1 : 2;
      } else if (step->kind == Kind::merged) {
        const i8 side = basis[into];
        if (!(side == -1 ? step->sets_lower : side == 1 && step->sets_upper)) continue;
        y[gone - n] = multiplier(into) / step->factor;
        if (into >= n) y[into - n] = 0;
        basis[gone] = i8(step->factor > 0 ? basis[into] : -basis[into]);
        basis[into] = 0;
      }
    }
  }

 private:
  // Limits that cross by no more than this share of their terms, which is 256 roundings, are taken
  // to be equal.
  static constexpr double rounding = 0x1p-44;

  enum class Kind : char { idle, fixed, merged };
  // A Step records the removal of the variable `gone`, so that it can be undone.
  // - An `idle` row could not bind.
  // - A `fixed` column has the value `factor`. The flags say whether that is its lower bound and
  //   whether it is its upper one.
  // - A `merged` row is `factor` times the variable `into`. The flags say which limits of that
  //   variable it tightened.
  struct Step {
    Kind kind;
    bool sets_lower, sets_upper;
    int gone, into;
    double factor;
  };

  const int n;
  Lists<Entry> columns, rows;  // The entries of both are indexed by variable.
  std::vector<Step> steps;
  std::vector<char> alive, parallel_rows_for;
  std::vector<Step> parallel_rows;  // These were found when `alive` equalled `parallel_rows_for`.
  std::vector<i8> whole;
  Reals lower, upper;
  // This sums the magnitudes of the terms that fixed columns have moved into each row's limits.
  Reals size;
  Ints count, pending, now_kept;
  bool has_matrix = false;

  void follow_up() {
    while (!pending.empty()) {
      const int k = pending.back();
      pending.pop_back();
      look_at(k);
    }
  }

  // Removes variable k, if one of the rules applies to it.
  LX_INLINE void look_at(int k) {
    if (!alive[k]) return;
    if (k < n) {
      if (lower[k] == upper[k]) fix(k, lower[k]);
      else if (count[k] == 0) fix_at_best(k);
    } else if (lower[k] == -infinite && upper[k] == infinite) {
      drop({Kind::idle, false, false, k, -1, 0});
    } else if (count[k] == 0) {
      const double slack = rounding * size[k];
      if (lower[k] <= slack && upper[k] >= -slack) drop({Kind::idle, false, false, k, -1, 0});
    } else if (count[k] == 1) {
      const Entry* entry = rows[k - n].begin();
      while (!alive[entry->index]) ++entry;
      if (negligible.entry(entry->value, entry->index, k) != 0)
        merge(k, entry->index, entry->value);
    }
  }

  // Fixes an empty column at the bound that its cost favours, if that is finite.
  void fix_at_best(int j) {
    const double cost = lp.cost[j];
    double best = cost > 0 ? lower[j] : upper[j];
    if (cost == 0) {
      best = magnitude(lower[j]) <= magnitude(upper[j]) ? lower[j] : upper[j];
      const bool is_remote = magnitude(best) * lp.inverse_scale[j] > Vertex::remote;
      if (lower[j] < 0 && upper[j] > 0 && is_remote) best = 0;
    }
    if (is_finite(best)) fix(j, best);
  }

  void fix(int j, double value) {
    steps.push_back({Kind::fixed, value == lower[j], value == upper[j], j, -1, value});
    alive[j] = 0;
    for (const Entry& e : columns[j]) {
      if (!alive[e.index]) continue;
      lower[e.index] -= e.value * value;
      upper[e.index] -= e.value * value;
      size[e.index] += magnitude(e.value * value);
      if (--count[e.index] <= 1) pending.push_back(e.index);
    }
  }

  LX_INLINE void drop(const Step& step) {
    steps.push_back(step);
    alive[step.gone] = 0;
    for (const Entry& e : rows[step.gone - n])
      if (alive[e.index] && --count[e.index] == 0) pending.push_back(e.index);
  }

  // Turns the limits of row k, which is `factor` times the variable `into`, into limits on that
  // variable, and drops the row. It does nothing if the limits would cross.
  LX_INLINE void merge(int k, int into, double factor) {
    double low = (factor > 0 ? lower[k] : upper[k]) / factor;
    double high = (factor > 0 ? upper[k] : lower[k]) / factor;
    const bool sets_lower = low > lower[into], sets_upper = high < upper[into];
    low = larger(low, lower[into]);
    high = smaller(high, upper[into]);
    if (low > high) {
      if (!(low - high <= rounding * (magnitude(low) + size[k] / magnitude(factor)))) return;
      low = high = sets_lower ? high : low;
    }
    if (low == infinite || high == -infinite) return;
    lower[into] = low;
    upper[into] = high;
    drop({Kind::merged, sets_lower, sets_upper, k, into, factor});
    if (low == high && into < n) pending.push_back(into);
  }

  void merge_parallel_rows() {
    if (alive != parallel_rows_for) find_parallel_rows();
    for (const Step& parallel : parallel_rows) merge(parallel.gone, parallel.into, parallel.factor);
  }

  // Finds the rows that are multiples of each other. It sorts the rows by a hash, which is a
  // weighted sum of their entries divided by their first, and compares those with equal hashes.
  void find_parallel_rows() {
    parallel_rows_for = alive;
    parallel_rows.clear();
    std::vector<std::pair<u64, int>> keys;
    for (int i = 0; i < lp.rows; ++i) {
      if (!alive[n + i] || count[n + i] < 2) continue;
      double lead = 0, sum = 0;
      for (const Entry& e : rows[i]) {
        if (!alive[e.index]) continue;
        if (lead == 0) lead = e.value;
        sum += scatter(e.index, 0) * (e.value / lead);
      }
      keys.emplace_back(from_bits<u64>(sum) >> 12, i);
    }
    std::sort(keys.begin(), keys.end());
    for (size_t first = 0, next = 1; next < keys.size(); ++next) {
      const int i = keys[first].second, other = keys[next].second;
      const double factor = keys[first].first == keys[next].first ? ratio(other, i) : 0;
      if (factor != 0)
        parallel_rows.push_back({Kind::merged, false, false, n + other, n + i, factor});
      else
        first = next;
    }
  }

  // Returns the multiple that row i is of the other row, to within four roundings, or 0 if none.
  double ratio(int i, int other) const {
    if (count[n + i] != count[n + other]) return 0;
    const Entry* theirs = rows[other].begin();
    double factor = 0;
    for (const Entry& e : rows[i]) {
      if (!alive[e.index]) continue;
      while (!alive[theirs->index]) ++theirs;
      if (factor == 0) factor = e.value / theirs->value;
      const double apart = magnitude(e.value - factor * theirs->value);
      if (theirs++->index != e.index || !(apart <= 0x1p-50 * magnitude(e.value))) return 0;
    }
    return factor;
  }

  bool write(ScaledProgram& reduced) {
    now_kept.clear();
    for (int k = 0; k < lp.variables(); ++k)
      if (alive[k]) now_kept.push_back(k);
    const bool is_new = !has_matrix || now_kept != kept;
    if (is_new) write_matrix(reduced.A);
    for (Reals* v : {&reduced.cost, &reduced.lower, &reduced.upper}) v->resize(kept.size());
    for (size_t r = 0; r < kept.size(); ++r) {
      const int k = kept[r];
      reduced.cost[r] = k < n ? lp.cost[k] * lp.scale[k] / lp.cost_scale : 0;
      reduced.lower[r] = lower[k] * lp.inverse_scale[k];
      reduced.upper[r] = upper[k] * lp.inverse_scale[k];
    }
    return is_new;
  }

  void write_matrix(ScaledMatrix& A) {
    has_matrix = true;
    kept = now_kept;
    place.assign(lp.variables(), -1);
    for (size_t r = 0; r < kept.size(); ++r) place[kept[r]] = int(r);
    A.columns = int(std::lower_bound(kept.begin(), kept.end(), n) - kept.begin());
    A.rows = int(kept.size()) - A.columns;
    A.start.assign(1, 0);
    A.entries.clear();
    for (int r = 0; r < A.columns; ++r) {
      for (const Entry& e : columns[kept[r]]) {
        const double scaled = e.value * lp.scale[kept[r]] * lp.inverse_scale[e.index];
        if (alive[e.index]) A.entries.push_back({place[e.index] - A.columns, scaled});
      }
      A.start.push_back(int(A.entries.size()));
    }
    A.list_rows();
  }
};
