// Makes a scaled program smaller for a cold solve, and carries the optimal basis back to it.
//
// An equation eliminates a variable if it has only two, or if the rows imply that variable's
// bounds. Rows that cannot bind are dropped, and so are the variables that a row or a cost holds on
// a bound (Andersen and Andersen, 1995). Unlike the steps of presolve.h, these change the matrix
// and round its entries. So only a basis comes back, from which solver.h starts on the true
// numbers. A step that was wrong can cost pivots there, but cannot reach the answer.
#pragma once
#include "vertex.h"

struct Substitution {
  // Writes the smaller program. Returns false, and writes nothing, if too few rows would go. An
  // object serves for one run.
  bool run(const ScaledProgram& given, ScaledProgram& small, Budget& budget) {
    read(given);
    auto goes_on = [&](int k) { return work_left > 0 && (k % 64 || !budget.is_spent()); };
    for (int pass = 0; pass < most_passes; ++pass) {
      const size_t before = steps.size();
      for (int j = 0; j < n && goes_on(j); ++j)
        if (alive[j]) look_at_column(j);
      for (int i = n; i < all && goes_on(i - n); ++i)
        if (alive[i]) look_at_row(i, pass > 0);
      if (pass > 0 && steps.size() - before <= size_t(all / 1000)) break;
    }
    if (std::count(alive.begin() + n, alive.end(), 0) <= (all - n) / 20) return false;
    write(small);
    return true;
  }

  // Writes the basis of the given program that matches a priced vertex of the smaller one.
  void restore_basis(const Vertex& v, std::vector<i8>& codes) {
    Reals d(all, 0.0);  // A row's reduced cost is its multiplier.
    codes.assign(all, 0);
    for (int r = 0; r < int(kept.size()); ++r) {
      d[kept[r]] = v.d[r];
      codes[kept[r]] = v.code(r, v.d[r]);
    }
    for (int s = int(steps.size()); s-- > 0;) undo(steps[s], d, codes);
  }

 private:
  static constexpr int most_passes = 20;
  static constexpr double slack = 1e-9;  // Scaled limits that are this close count as equal.
  // A pivot is at least this share of the largest entry of its row.
  static constexpr double threshold = 0.01;
  static constexpr int most_fill = 12;  // An elimination may add this many entries.
  // A longer row fixes no columns, and a longer column is not eliminated. Either is slow.
  static constexpr int longest = 1000;

  enum class Kind : char { fixed, bounded, forced, eliminated };
  // A Step records what `undo` needs. Its entries in `saved` run from `first` up to `end`.
  // - A `fixed` column rests on `side`, or on either bound if that is 0. Its entries are saved.
  // - A row with one `entry` has `bounded` its column, on `side` or, if that is 0, on both.
  // - A `forced` row can only just reach its limit on `side`. Its entries are saved.
  // - A column was `eliminated` by the row with this `entry`. Its other entries are saved.
  struct Step {
    Kind kind;
    i8 side;
    int row, column;
    double entry, cost;
    size_t first, end;
  };
  // A Reach is the least or the greatest value of a row: a finite sum, and some infinite terms.
  struct Reach {
    double sum;
    int endless;
    double without(double term, double otherwise) const {
      return endless > !is_finite(term) ? otherwise : is_finite(term) ? sum - term : sum;
    }
  };
  struct Span {
    Reach least, most;
    bool is_known;
  };

  int n = 0, all = 0;
  i64 work_left = 0;  // This keeps the time in proportion to the size, however long the rows are.
  Lists<Entry> lines;  // These are the columns and then the rows, with entries indexed by variable.
  Reals cost, lower, upper;
  std::vector<Span> spans;
  std::vector<char> alive;
  std::vector<Step> steps;
  std::vector<Entry> saved, pivot_row;
  Ints kept;

  void read(const ScaledProgram& given) {
    const ScaledMatrix& A = given.A;
    n = A.columns;
    all = A.variables();
    lines.lay_out(all, [&](int k) {
      return k < n ? A.start[k + 1] - A.start[k] : A.by_rows.length(k - n);
    });
    for (int j = 0; j < n; ++j) A.for_column(j, [&](int i, double a) { link(n + i, j, a); });
    cost = given.cost;
    lower = given.lower;
    upper = given.upper;
    spans.assign(all, {});
    alive.assign(all, 1);
    work_left = 200 * i64(A.entries.size() + all);
  }

  void link(int i, int j, double a) {
    lines.push(i, {j, a});
    lines.push(j, {i, a});
  }

  // Takes a row or a column out of the matrix.
  void remove(int k) {
    for (const Entry& e : lines[k]) {
      work_left -= lines.length(e.index) / 4;
      extract(lines, e.index, k);
      spans[e.index].is_known = false;
    }
    lines.empty(k);
    alive[k] = 0;
  }

  void record(Kind kind, int side, int i, int j, double entry, int line) {
    const size_t first = saved.size();
    if (line >= 0) saved.insert(saved.end(), lines[line].begin(), lines[line].end());
    steps.push_back({kind, i8(side), i, j, entry, j < 0 ? 0 : cost[j], first, saved.size()});
  }

  double least_term(int j, double a) const { return a * (a > 0 ? lower[j] : upper[j]); }
  double most_term(int j, double a) const { return a * (a > 0 ? upper[j] : lower[j]); }

  const Span& span_of(int i) {
    Span& span = spans[i];
    if (span.is_known) return span;
    span = {{0, 0}, {0, 0}, true};
    auto add = [](Reach& reach, double term) {
      if (is_finite(term)) reach.sum += term;
      else ++reach.endless;
    };
    for (const Entry& e : lines[i]) {
      add(span.least, least_term(e.index, e.value));
      add(span.most, most_term(e.index, e.value));
    }
    work_left -= lines.length(i);
    return span;
  }

  // Fixes a column whose bounds meet, or which neither its cost nor any row keeps from a bound.
  void look_at_column(int j) {
    if (upper[j] <= lower[j]) return fix(j, 0);
    bool may_fall = cost[j] >= 0 && lower[j] > -Vertex::remote;
    bool may_rise = cost[j] <= 0 && upper[j] < Vertex::remote;
    for (const Entry& e : lines[j]) {
      if (!may_fall && !may_rise) return;
      if (lower[e.index] > -infinite) (e.value > 0 ? may_fall : may_rise) = false;
      if (upper[e.index] < infinite) (e.value > 0 ? may_rise : may_fall) = false;
    }
    if (may_fall || may_rise) fix(j, may_fall ? -1 : 1);
  }

  void fix(int j, int side) {
    record(Kind::fixed, side, -1, j, 0, j);
    for (const Entry& e : lines[j]) shift(e.index, e.value * (side > 0 ? upper[j] : lower[j]));
    remove(j);
  }

  void shift(int i, double amount) {
    lower[i] -= amount;
    upper[i] -= amount;
  }

  void look_at_row(int i, bool may_eliminate_any) {
    const Span& span = span_of(i);
    const double least = span.least.without(0, -infinite), most = span.most.without(0, infinite);
    if (least >= lower[i] - slack && most <= upper[i] + slack) return remove(i);
    if (lines.length(i) == 1) return bound(i);
    const bool is_short = lines.length(i) <= longest;
    if (is_short && magnitude(least - upper[i]) <= slack) return force(i, 1);
    if (is_short && magnitude(most - lower[i]) <= slack) return force(i, -1);
    if (lower[i] != upper[i] || (lines.length(i) > 2 && !may_eliminate_any)) return;

    double largest = 0;
    for (const Entry& e : lines[i]) largest = larger(magnitude(e.value), largest);
    Entry best{-1, 0};
    const i64 others = lines.length(i) - 1;
    for (const Entry& e : lines[i]) {
      const int height = lines.length(e.index);
      if (height > longest || magnitude(e.value) < threshold * largest) continue;
      if (best.index >= 0 && height >= lines.length(best.index)) continue;
      if (others * (height - 1) - others - height > most_fill) continue;
      if (others == 1 || is_implied_free(e.index)) best = e;
    }
    if (best.index < 0) return;
    eliminate(i, best.index, best.value);
    if (others == 1) bound(i);
    else remove(i);
  }

  // Turns a row with one entry into bounds, unless they would cross.
  void bound(int i) {
    const auto [j, a] = *lines[i].begin();
    const double low = (a > 0 ? lower[i] : upper[i]) / a, high = (a > 0 ? upper[i] : lower[i]) / a;
    if (!(low <= upper[j] + slack && high >= lower[j] - slack)) return;
    const bool sets_lower = low > lower[j], sets_upper = high < upper[j];
    if (sets_lower || sets_upper) record(Kind::bounded, sets_upper - sets_lower, i, j, a, -1);
    if (sets_lower) lower[j] = smaller(low, upper[j]);
    if (sets_upper) upper[j] = larger(high, lower[j]);
    for (const Entry& e : lines[j]) spans[e.index].is_known = false;
    remove(i);
  }

  void force(int i, int side) {
    record(Kind::forced, side, i, -1, 0, i);
    pivot_row.assign(lines[i].begin(), lines[i].end());
    remove(i);
    for (const Entry& e : pivot_row) fix(e.index, e.value > 0 ? -side : side);
  }

  // Returns whether the rows keep column j within its bounds, given the bounds of the others.
  bool is_implied_free(int j) {
    double low = -infinite, high = infinite;
    for (const auto [i, a] : lines[j]) {
      const Span& span = span_of(i);
      const double from = (lower[i] - span.most.without(most_term(j, a), infinite)) / a;
      const double to = (upper[i] - span.least.without(least_term(j, a), -infinite)) / a;
      low = larger(a > 0 ? from : to, low);
      high = smaller(a > 0 ? to : from, high);
    }
    return low >= lower[j] - slack && high <= upper[j] + slack;
  }

  // Takes column j out of the costs and the other rows, by multiples of equation i. That row then
  // has the limits which keep the column within its bounds.
  void eliminate(int i, int j, double a) {
    extract(lines, i, j);
    extract(lines, j, i);
    record(Kind::eliminated, 0, i, j, a, j);
    remove(j);
    pivot_row.assign(lines[i].begin(), lines[i].end());
    for (const Entry& e : pivot_row) cost[e.index] -= cost[j] / a * e.value;
    for (size_t q = steps.back().first; q < saved.size(); ++q) {
      const double factor = saved[q].value / a;
      shift(saved[q].index, factor * lower[i]);
      for (const Entry& e : pivot_row) add(saved[q].index, e.index, -factor * e.value);
    }
    lower[i] -= most_term(j, a);
    upper[i] -= least_term(j, a);
    spans[i].is_known = false;
  }

  // Adds to an entry of the matrix, and drops it if it cancels.
  void add(int i, int j, double change) {
    work_left -= lines.length(j);
    double sum = change;
    const auto column = lines[j];
    if (std::any_of(column.begin(), column.end(), [&](const Entry& e) { return e.index == i; })) {
      work_left -= lines.length(i);
      extract(lines, i, j);
      sum += extract(lines, j, i);
    }
    if (magnitude(sum) > 1e-12 * magnitude(change)) link(i, j, sum);
  }

  void write(ScaledProgram& small) {
    Ints place(all);
    kept.clear();
    for (int k = 0; k < all; ++k) {
      place[k] = int(kept.size());
      if (alive[k]) kept.push_back(k);
    }
    ScaledMatrix& A = small.A;
    A.columns = place[n];
    A.rows = int(kept.size()) - A.columns;
    A.start.assign(1, 0);
    A.entries.clear();
    for (Reals* v : {&small.cost, &small.lower, &small.upper}) v->clear();
    for (int k : kept) {
      small.cost.push_back(cost[k]);
      small.lower.push_back(lower[k]);
      small.upper.push_back(upper[k]);
      if (k >= n) continue;
      for (const Entry& e : lines[k]) A.entries.push_back({place[e.index] - A.columns, e.value});
      A.start.push_back(int(A.entries.size()));
    }
    A.list_rows();
  }

  // Undoes a step in the basis and the reduced costs. A row that was dropped is basic until then.
  void undo(const Step& step, Reals& d, std::vector<i8>& codes) {
    const int i = step.row, j = step.column;
    const Lists<Entry>::Range entries{saved.data() + step.first, saved.data() + step.end};
    auto priced = [&] {
      double sum = step.cost;
      for (const Entry& e : entries) sum -= e.value * d[e.index];
      return sum;
    };
    auto flipped = [](i8 code, bool flips) { return i8(flips && code != 2 ? -code : code); };
    if (step.kind == Kind::fixed) {
      d[j] = priced();
      codes[j] = step.side ? step.side : d[j] < 0 ? 1 : -1;
    } else if (step.kind == Kind::bounded) {
      if (codes[j] == 0 || codes[j] == 2 || codes[j] == -step.side) return;
      d[i] = std::exchange(d[j], 0) / step.entry;
      codes[i] = flipped(std::exchange(codes[j], 0), step.entry < 0);
    } else if (step.kind == Kind::eliminated) {
      d[j] = -step.entry * d[i];
      codes[j] = flipped(codes[i], step.entry > 0);
      d[i] += priced() / step.entry;
      codes[i] = d[i] < 0 ? 1 : -1;
    } else {
      // The row's multiplier grows until the reduced costs of all its columns have the right sign.
      int entering = -1;
      for (const Entry& e : entries) {
        if (!(step.side * (d[e.index] / e.value - d[i]) < 0)) continue;
        d[i] = d[e.index] / e.value;
        entering = e.index;
      }
      if (entering < 0) return;
      for (const Entry& e : entries) d[e.index] -= e.value * d[i];
      codes[i] = step.side;
      codes[entering] = 0;
    }
  }
};
