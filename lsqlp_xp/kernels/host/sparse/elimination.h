// Sparse Gaussian elimination, from which factors.h takes the LU factors of a basis.
//
// It takes the triangular parts first, and then uses Markowitz's rule with a threshold on what is
// left (Suhl and Suhl, 1990). The matrix may have any number of columns, and any rank.
#pragma once
#include "containers.h"

struct Triplet {
  int row, column;
  double value;
};

// Buckets keeps the rows, or the columns, in one doubly linked list for each number of entries.
struct Buckets {
  Ints first, next, previous;

  void reset(int lines, int most) {
    first.assign(most + 2, -1);
    next.resize(lines);
    previous.resize(lines);
  }
  LX_INLINE void add(int k, int count) {
    next[k] = first[count];
    previous[k] = -1 - count;
    if (next[k] >= 0) previous[next[k]] = k;
    first[count] = k;
  }
  LX_INLINE void remove(int k) {
    (previous[k] < 0 ? first[-1 - previous[k]] : next[previous[k]]) = next[k];
    if (next[k] >= 0) previous[next[k]] = previous[k];
  }
};

struct Elimination {
  // A smaller entry of the scaled matrix is never a pivot, so a column with no other is dependent.
  static constexpr double least_pivot = 1e-11;
  // The search ends once it has looked at this many lines with a pivot in hand.
  static constexpr int most_searched = 4;

  Lists<Entry> columns;  // The caller fills these, and the elimination uses them up.
  std::vector<Triplet> pivots;
  std::vector<Triplet> lower;  // Its columns are numbered by step.
  std::vector<Triplet> upper;
  Ints step_of_row, step_of_column;  // These are -1 where there is no pivot.
  i64 work = 0;  // This roughly counts the entries that were visited.

  // Factors the m rows of `columns`. Outside the triangular parts, a pivot is at least `threshold`
  // times the largest entry of its column.
  void run(int m, double threshold) {
    const int count = int(columns.heads.size());
    pivots.clear();
    lower.clear();
    upper.clear();
    step_of_row.assign(m, -1);
    step_of_column.assign(count, -1);
    work = 0;
    peel(m, count);
    if (int(pivots.size()) < smaller(m, count)) eliminate(m, count, threshold);
  }

 private:
  Lists<int> rows;
  Ints in_row, in_column, queue, pivot_row;
  Buckets row_buckets, column_buckets;
  Reals largest, multiplier;
  std::vector<Entry> pivot_column;
  std::vector<char> reached;

  LX_INLINE void accept(int i, int k, double value) {
    step_of_row[i] = step_of_column[k] = int(pivots.size());
    append(pivots, {i, k, value});
  }

  // Takes the columns, and then the rows, that have one entry left. Neither changes a value.
  void peel(int m, int count) {
    in_row.assign(m, 0);
    in_column.resize(count);
    queue.clear();
    for (int k = 0; k < count; ++k) {
      in_column[k] = columns.length(k);
      if (in_column[k] == 1) queue.push_back(k);
      for (const Entry& e : columns[k]) ++in_row[e.index];
    }
    rows.lay_out(m, [&](int i) { return in_row[i]; });
    for (int k = 0; k < count; ++k)
      for (const Entry& e : columns[k]) rows.push(e.index, k);

    for (size_t next = 0; next < queue.size(); ++next) {
      const int k = queue[next];
      const Entry* entry = columns[k].begin();
      if (in_column[k] != 1) continue;
      while (step_of_row[entry->index] >= 0) ++entry;
      if (magnitude(entry->value) < least_pivot) continue;
      take_singleton(entry->index, k, entry->value);
      for (int j : rows[entry->index])
        if (--in_column[j] == 1) queue.push_back(j);
    }

    queue.clear();
    for (int i = 0; i < m; ++i)
      if (step_of_row[i] < 0 && in_row[i] == 1) queue.push_back(i);
    for (size_t next = 0; next < queue.size(); ++next) {
      const int i = queue[next];
      const int* k = rows[i].begin();
      if (in_row[i] != 1) continue;
      while (step_of_column[*k] >= 0) ++k;
      const Entry* entry = columns[*k].begin();
      while (entry->index != i) ++entry;
      if (magnitude(entry->value) < least_pivot) continue;
      take_singleton(i, *k, entry->value);
      for (const Entry& e : columns[*k])
        if (step_of_row[e.index] < 0 && --in_row[e.index] == 1) queue.push_back(e.index);
    }
  }

  void take_singleton(int i, int k, double pivot) {
    for (const Entry& e : columns[k]) {
      if (e.index == i) continue;
      if (step_of_row[e.index] >= 0) append(upper, {e.index, k, e.value});
      else append(lower, {e.index, int(pivots.size()), e.value / pivot});
    }
    accept(i, k, pivot);
  }

  void eliminate(int m, int count, double threshold) {
    row_buckets.reset(m, larger(m, count));
    column_buckets.reset(count, larger(m, count));
    largest.assign(count, -1.0);
    multiplier.assign(m, 0.0);
    reached.assign(m, 0);
    for (int i = 0; i < m; ++i) rows.empty(i);
    for (int k = 0; k < count; ++k) {
      if (step_of_column[k] >= 0) continue;
      for (Entry* e = columns[k].begin(); e != columns[k].end();) {
        if (step_of_row[e->index] < 0) {
          rows.push(e++->index, k);
          continue;
        }
        append(upper, {e->index, k, e->value});
        columns.erase(k, e);
      }
      column_buckets.add(k, columns.length(k));
    }
    for (int i = 0; i < m; ++i)
      if (step_of_row[i] < 0) row_buckets.add(i, rows.length(i));
    while (int(pivots.size()) < smaller(m, count)) {
      const Triplet pivot = search(larger(m, count), threshold);
      if (pivot.row < 0) return;
      step(pivot);
    }
  }

  // Returns the smallest magnitude that a pivot in column k may have.
  double least_in(int k, double threshold) {
    if (largest[k] < 0) {
      largest[k] = 0;
      for (const Entry& e : columns[k]) largest[k] = larger(magnitude(e.value), largest[k]);
      work += columns.length(k);
    }
    return larger(threshold * largest[k], least_pivot);
  }

  // Returns a stable pivot with little fill-in, from the shortest lines. Its row is -1 if none is
  // left.
  Triplet search(int most, double threshold) {
    Triplet best{-1, -1, 0};
    double least_fill = infinite;
    int searched = 0;
    auto consider = [&](int i, int k, double value) LX_LAMBDA {
      const double fill = double(rows.length(i) - 1) * (columns.length(k) - 1);
      if (fill > least_fill || (fill == least_fill && magnitude(value) <= magnitude(best.value)))
        return;
      if (!(magnitude(value) >= least_in(k, threshold))) return;
      least_fill = fill;
      best = {i, k, value};
    };
    for (int count = 1; count <= most; ++count) {
      auto is_enough = [&] {
        if (best.row < 0) return false;
        return ++searched >= most_searched || least_fill <= (count - 1.0) * (count - 1);
      };
      for (int k = column_buckets.first[count]; k >= 0; k = column_buckets.next[k]) {
        for (const Entry& e : columns[k]) consider(e.index, k, e.value);
        if (is_enough()) return best;
      }
      for (int i = row_buckets.first[count]; i >= 0; i = row_buckets.next[i]) {
        for (int k : rows[i]) {
          if ((count - 1.0) * (columns.length(k) - 1) >= least_fill) continue;
          const Entry* entry = columns[k].begin();
          while (entry->index != i) ++entry;
          work += entry - columns[k].begin();
          consider(i, k, entry->value);
        }
        if (is_enough()) return best;
      }
      if (best.row >= 0 && least_fill <= double(count) * count) return best;
    }
    return best;
  }

  LX_INLINE void leave_row(int i, int k) {
    int* item = rows[i].begin();
    while (*item != k) ++item;
    rows.erase(i, item);
  }

  void step(Triplet pivot) {
    row_buckets.remove(pivot.row);
    column_buckets.remove(pivot.column);
    pivot_column.clear();
    for (const Entry& e : columns[pivot.column]) {
      leave_row(e.index, pivot.column);
      if (e.index == pivot.row) continue;
      row_buckets.remove(e.index);
      multiplier[e.index] = e.value / pivot.value;
      append(pivot_column, {e.index, multiplier[e.index]});
      append(lower, {e.index, int(pivots.size()), multiplier[e.index]});
    }
    pivot_row.assign(rows[pivot.row].begin(), rows[pivot.row].end());
    for (int k : pivot_row) {
      const double top = extract(columns, k, pivot.row);
      append(upper, {pivot.row, k, top});
      column_buckets.remove(k);
      if (!pivot_column.empty()) subtract(k, top);
      column_buckets.add(k, columns.length(k));
      largest[k] = -1;
      work += columns.length(k) + pivot_column.size();
    }
    for (const Entry& e : pivot_column) {
      multiplier[e.index] = 0;
      row_buckets.add(e.index, rows.length(e.index));
    }
    accept(pivot.row, pivot.column, pivot.value);
  }

  // Subtracts `top` times the multipliers from column k. An entry that cancels to within four
  // roundings is dropped.
  LX_INLINE void subtract(int k, double top) {
    for (Entry* e = columns[k].begin(); e != columns[k].end();) {
      const double change = multiplier[e->index] * top;
      if (multiplier[e->index] != 0) {
        reached[e->index] = 1;
        e->value -= change;
        if (magnitude(e->value) <= 0x1p-50 * magnitude(change)) {
          leave_row(e->index, k);
          columns.erase(k, e);
          continue;
        }
      }
      ++e;
    }
    for (const Entry& e : pivot_column) {
      if (!reached[e.index] && e.value != 0) {
        columns.push(k, {e.index, -e.value * top});
        rows.push(e.index, k);
      }
      reached[e.index] = 0;
    }
  }
};
