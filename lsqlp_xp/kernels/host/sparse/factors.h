// LU factors of a basis for the sparse simplex, with the updates of Forrest and Tomlin (1972).
//
// Rows and basic variables are both numbered by their step in the elimination, so L and U are
// triangles as they stand. A solve follows the marks of its vector through them, and so costs only
// as much as the entries that it touches. An update moves one step of U behind all others, and adds
// a row transformation, which is called an eta.
#pragma once
#include "elimination.h"

struct Factors {
  Ints row_of, step_of_row;
  int updates = 0;
  i64 growth = 0;  // This counts the entries that updates have added.
  i64 cost = 0;  // This is the cost of making these factors, in about the same measure.

  // Takes the factors of a finished elimination, and returns the column of each step. Where that is
  // -1, the slack of the step's row fills in.
  Ints take(Elimination& done, int m) {
    Ints column_of(m, -1);
    row_of.resize(m);
    inverse.assign(m, -1.0);
    int steps = 0;
    for (const Triplet& pivot : done.pivots) {
      column_of[steps] = pivot.column;
      inverse[steps++] = 1 / pivot.value;
    }
    step_of_row = done.step_of_row;
    for (int i = 0; i < m; ++i) {
      if (step_of_row[i] < 0) step_of_row[i] = steps++;
      row_of[step_of_row[i]] = i;
    }
    for (Triplet& t : done.lower) t.row = step_of_row[t.row];
    for (Triplet& t : done.upper) t = {step_of_row[t.row], done.step_of_column[t.column], t.value};
    arrange(done.lower, m, 0, l_columns, l_rows);
    arrange(done.upper, m, 1, u_columns, u_rows);
    in_place.assign((m + 63) / 64, ~0ull);
    with_l_column = filled(l_columns);
    with_l_row = filled(l_rows);
    moved.clear();
    eta_start.assign(1, 0);
    eta.clear();
    eta_step.clear();
    updates = 0;
    growth = 0;
    cost = done.work + 8 * i64(m + done.lower.size() + done.upper.size());
    return column_of;
  }

  // Sets v = inv(B) v, dropping values up to `tiny`. If v is an entering column, `spike` gets what
  // `replace` needs of it.
  void solve(MarkedVector& v, double tiny, std::vector<Entry>* spike = nullptr) const {
    sweep<true, false>(v, l_columns, with_l_column, tiny);
    for (size_t k = 0; k < eta_step.size(); ++k) {
      double sum = 0;
      for (int q = eta_start[k]; q < eta_start[k + 1]; ++q) sum += eta[q].value * v[eta[q].index];
      if (sum != 0) v.add(eta_step[k], -sum);
    }
    if (spike) gather(v, tiny, *spike);
    for (size_t k = moved.size(); k-- > 0;) eliminate<true>(v, u_columns, moved[k], tiny);
    sweep<false, true>(v, u_columns, in_place, tiny);
  }

  // Sets v = inv(B') v. If v is the leaving step's unit vector, `partial` gets what `replace`
  // needs.
  void solve_transposed(MarkedVector& v, double tiny, std::vector<Entry>* partial = nullptr) const {
    sweep<true, true>(v, u_rows, in_place, tiny);
    for (int p : moved) eliminate<true>(v, u_rows, p, tiny);
    if (partial) gather(v, tiny, *partial);
    for (size_t k = eta_step.size(); k-- > 0;) {
      const double lead = v[eta_step[k]];
      if (magnitude(lead) <= tiny) continue;
      for (int q = eta_start[k]; q < eta_start[k + 1]; ++q)
        v.add(eta[q].index, -lead * eta[q].value);
    }
    sweep<false, false>(v, l_rows, with_l_row, tiny);
  }

  // Puts another column at step p. `pivot` is entry p of that column's solution.
  void replace(int p, double pivot, const std::vector<Entry>& spike,
               const std::vector<Entry>& partial) {
    for (const Entry& e : u_rows[p]) extract(u_columns, e.index, p);
    for (const Entry& e : u_columns[p]) extract(u_rows, e.index, p);
    u_rows.empty(p);
    u_columns.empty(p);
    u_columns.reserve(p, int(spike.size()));
    for (const Entry& e : spike) {
      if (e.index == p) continue;
      u_columns.push(p, e);
      u_rows.push(e.index, {p, e.value});
    }
    for (const Entry& e : partial)
      if (e.index != p) append(eta, {e.index, -e.value / inverse[p]});
    if (int(eta.size()) > eta_start.back()) {
      eta_start.push_back(int(eta.size()));
      eta_step.push_back(p);
    }
    inverse[p] /= pivot;
    if (!(in_place[p >> 6] >> (p & 63) & 1)) moved.erase(std::find(moved.begin(), moved.end(), p));
    in_place[p >> 6] &= ~(1ull << (p & 63));
    moved.push_back(p);
    ++updates;
    growth += spike.size() / 2 + partial.size() + 2;
  }

 private:
  Lists<Entry> l_columns, l_rows, u_columns, u_rows;  // These leave out the diagonals.
  Reals inverse;  // This holds the reciprocals of U's diagonal.
  std::vector<u64> with_l_column, with_l_row, in_place;
  Ints moved;  // These are the steps of U that updates have moved to the end, in their order.
  Ints eta_start, eta_step;
  std::vector<Entry> eta;

  // Lists the triplets by columns and by rows. It skips those with the column -1, whose column was
  // left out of the basis.
  static void arrange(const std::vector<Triplet>& triplets, int m, int spare,
                      Lists<Entry>& by_column, Lists<Entry>& by_row) {
    Ints in_column(m), in_row(m);
    for (const Triplet& t : triplets) {
      if (t.column < 0) continue;
      ++in_column[t.column];
      ++in_row[t.row];
    }
    by_column.lay_out(m, [&](int p) { return in_column[p]; });
    by_row.lay_out(m, [&](int p) { return in_row[p] + spare; });
    for (const Triplet& t : triplets) {
      if (t.column < 0) continue;
      by_column.push(t.column, {t.row, t.value});
      by_row.push(t.row, {t.column, t.value});
    }
  }

  // Returns a bit for each list that is not empty.
  static std::vector<u64> filled(const Lists<Entry>& lists) {
    std::vector<u64> bits((lists.heads.size() + 63) / 64);
    for (int p = 0; p < int(lists.heads.size()); ++p)
      bits[p >> 6] |= u64(lists.length(p) > 0) << (p & 63);
    return bits;
  }

  static void gather(const MarkedVector& v, double tiny, std::vector<Entry>& out) {
    out.clear();
    v.for_each([&](int p, double x) LX_LAMBDA { if (magnitude(x) > tiny) append(out, {p, x}); });
  }

  template <bool divide>
  LX_INLINE void eliminate(MarkedVector& v, const Lists<Entry>& triangle, int p,
                           double tiny) const {
    double* const value = v.value.data();
    if (magnitude(value[p]) <= tiny) {
      value[p] = 0;
      return v.unmark(p);
    }
    const double solved = divide ? value[p] *= inverse[p] : value[p];
    u64* const marks = v.marks.data();
    for (const Entry& e : triangle[p]) {
      value[e.index] -= solved * e.value;
      marks[e.index >> 6] |= 1ull << (e.index & 63);
    }
  }

  // Eliminates the marked steps that are `chosen`, with those that get marked on the way.
  template <bool rising, bool divide>
  void sweep(MarkedVector& v, const Lists<Entry>& triangle, const std::vector<u64>& chosen,
             double tiny) const {
    for (int k = 0, words = v.words(); k < words; ++k) {
      const int w = rising ? k : words - 1 - k;
      for (u64 ahead = chosen[w], bits; (bits = v.marks[w] & ahead);) {
        const int bit = rising ? lowest_bit(bits) : 63 - __builtin_clzll(bits);
        ahead &= rising ? ~1ull << bit : (1ull << bit) - 1;
        eliminate<divide>(v, triangle, 64 * w + bit, tiny);
      }
    }
  }
};
