// Makes a program smaller, and carries an answer back to it.
//
// A row with one entry becomes a bound, and a multiple of another row becomes that row's limits.
// Fixed and empty columns go, as do rows that cannot bind. Each instance is reduced by its own
// numbers, so the steps hold for every copy. One that would show a contradiction is not taken: the
// simplex finds that, with its certificate. Nor does dust ever become a bound.
#pragma once
#include "vertex.h"

struct Reductions {
  const Program<double>& lp;
  const Dust<double>& dust;
  Ints place;  // each variable's number in the reduced program, or -1
  Ints kept;   // the reverse

  Reductions(const Program<double>& program, const Dust<double>& levels)
      : lp(program), dust(levels), n(program.columns) {}

  // After the entries or the units have changed.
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
    twins_for.clear();
    has_matrix = false;
  }

  // With `wanted` false it only scales. Returns whether the reduced matrix is a new one.
  bool run(ScaledProgram& reduced, bool wanted) {
    const int all = lp.variables();
    steps.clear();
    alive.assign(all, 1);
    lower.resize(all);
    upper.resize(all);
    size.assign(all, 0.0);
    count.resize(all);
    for (int k = 0; k < all; ++k) {
      lower[k] = lp.lower[k];
      upper[k] = lp.upper[k];
      count[k] = k < n ? columns.length(k) : rows.length(k - n);
    }
    if (wanted) {
      for (int k = all; k-- > 0;) look_at(k);
      follow_up();
      merge_twins();
      follow_up();
    }
    return write(reduced);
  }

  // A basis of the program, as one of the reduced program. It may have too many or too few members.
  void reduce_basis(const i8* given, std::vector<i8>& standing) {
    whole.assign(given, given + lp.variables());
    for (const Step& step : steps) {
      if (step.kind != Kind::merged || whole[step.gone] == 0 || whole[step.into] != 0) continue;
      const i8 side = whole[step.gone];
      whole[step.into] = i8(step.factor > 0 || side == 2 ? side : -side);
    }
    standing.resize(kept.size());
    for (size_t r = 0; r < kept.size(); ++r) standing[r] = whole[kept[r]];
  }

  // Completes x, whose kept entries are set.
  void restore_point(double* x) const {
    for (const Step& step : steps)
      if (step.kind == Kind::fixed) x[step.gone] = step.factor;
  }

  // Completes y and the basis, whose kept entries are set. The other y are zero. For a proof of
  // infeasibility there are no costs, and each multiplier's sign alone names its limit.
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
  // Limits that cross by this share of their terms meet.
  static constexpr double rounding = 0x1p-44;

  enum class Kind : char { idle, fixed, merged };
  // `merged`: the row that is gone is `factor` times the variable `into`, whose limits it may set.
  // `fixed`: the column has the value `factor`, which may be its lower and its upper bound.
  struct Step {
    Kind kind;
    bool sets_lower, sets_upper;
    int gone, into;
    double factor;
  };

  const int n;
  Lists<Entry> columns, rows;  // both name variables
  std::vector<Step> steps;
  std::vector<char> alive, twins_for;
  std::vector<Step> twins;  // as found when `alive` was `twins_for`
  std::vector<i8> whole;
  Reals lower, upper;
  Reals size;  // of the terms that went into each variable's limits, beside the limits themselves
  Ints count, pending, now_kept;
  bool has_matrix = false;

  void follow_up() {
    while (!pending.empty()) {
      const int k = pending.back();
      pending.pop_back();
      look_at(k);
    }
  }

  LX_INLINE void look_at(int k) {
    if (!alive[k]) return;
    if (k < n) {
      if (lower[k] == upper[k]) fix(k, lower[k]);
      else if (count[k] == 0) fix_at_best(k);
    } else if (lower[k] == -endless && upper[k] == endless) {
      drop({Kind::idle, false, false, k, -1, 0});
    } else if (count[k] == 0) {
      const double slack = rounding * size[k];
      if (lower[k] <= slack && upper[k] >= -slack) drop({Kind::idle, false, false, k, -1, 0});
    } else if (count[k] == 1) {
      const Entry* own = rows[k - n].begin();
      while (!alive[own->index]) ++own;
      if (dust.entry(own->value, own->index, k) != 0) merge(k, own->index, own->value);
    }
  }

  void fix_at_best(int j) {
    const double cost = lp.cost[j];
    double best = cost > 0 ? lower[j] : upper[j];
    if (cost == 0) {
      best = magnitude(lower[j]) <= magnitude(upper[j]) ? lower[j] : upper[j];
      const bool is_remote = magnitude(best) * lp.per_unit[j] > Vertex::remote;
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

  // Row k is `factor` times the variable `into`.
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
    if (low == endless || high == -endless) return;
    lower[into] = low;
    upper[into] = high;
    drop({Kind::merged, sets_lower, sets_upper, k, into, factor});
    if (low == high && into < n) pending.push_back(into);
  }

  void merge_twins() {
    if (alive != twins_for) find_twins();
    for (const Step& twin : twins) merge(twin.gone, twin.into, twin.factor);
  }

  // Rows that are multiples of each other have one key: a sum of their entries over their first.
  void find_twins() {
    twins_for = alive;
    twins.clear();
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
      if (factor != 0) twins.push_back({Kind::merged, false, false, n + other, n + i, factor});
      else first = next;
    }
  }

  // The multiple that one row is of another, or 0.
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
      reduced.cost[r] = k < n ? lp.cost[k] * lp.unit[k] / lp.cost_unit : 0;
      reduced.lower[r] = lower[k] * lp.per_unit[k];
      reduced.upper[r] = upper[k] * lp.per_unit[k];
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
        const double scaled = e.value * lp.unit[kept[r]] * lp.per_unit[e.index];
        if (alive[e.index]) A.entries.push_back({place[e.index] - A.columns, scaled});
      }
      A.start.push_back(int(A.entries.size()));
    }
  }
};
