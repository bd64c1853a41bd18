// The rows and bounds from which a search's bounds are proved.
//
// The files in this folder are the check of an integer program. They read the caller's numbers and
// never a tableau. The search only hands them suggestions, such as multipliers or a plan. A wrong
// suggestion can give a weak bound or be refused, but it cannot prove anything false.
//
// A Formulation starts as the caller's program. Each later change keeps every plan that is better
// than the best one known, and that lies in the current node.
#pragma once
#include "../containers.h"

// A number that is within this share of a whole number, or of a limit, counts as being there. That
// forgives decimal data, such as 0.3 / 0.1, and nothing more.
constexpr double decimal_rounding = 4 * epsilon<double>;

// Returns the greatest common divisor of two whole numbers.
inline double common_divisor(double a, double b) {
  if (a == 1) return 1;
  u64 first = u64(magnitude(a)), second = u64(magnitude(b));
  while (second) exchange_values(first %= second, second);
  return double(first);
}

// The first `model_rows` rows are the caller's, and the others are cuts. Only the caller's rows can
// be read by columns. `lower` and `upper` hold the bounds of the current node.
struct Formulation : Program<double> {
  const Program<double>& given;
  const int model_rows, most_rows;
  List<int> integers;  // These are the integer columns.
  // In every plan, variable k is a multiple of grid[k]. That is zero if no such step is known.
  double* grid;

  Formulation(const Program<double>& program, int cuts, i64 cut_entries, Arena& arena)
      : Program(program.rows + cuts, program.columns, program.nonzeros() + cut_entries, arena),
        given(program), model_rows(program.rows), most_rows(rows), integers(columns, arena),
        grid(arena.take<double>(variables())), most_entries(program.nonzeros() + cut_entries),
        starts(arena.take<int>(rows + 1)), indices(arena.take<int>(most_entries)) {
    row_start = starts;
    row_column = indices;
    column_start = given.column_start;
    column_row = given.column_row;
    column_entry = given.column_entry;
  }

  void prepare(const i8* integrality) {
    copy_items(starts, given.row_start, model_rows + 1);
    copy_items(indices, given.row_column, given.nonzeros());
    for (int j = 0; j < padded<double>(columns); ++j) cost[j] = 0;
    for (int j = 0; j < columns; ++j) {
      grid[j] = integrality[j] != 0;
      if (integrality[j]) integers.push(j);
    }
  }

  // Goes back to the caller's program, with each limit rounded inwards to its variable's grid.
  // Returns false if that leaves some variable no value.
  bool reset() {
    rows = model_rows;
    copy_items(entry, given.entry, nonzeros());
    copy_items(cost, given.cost, columns);
    copy_items(lower, given.lower, variables());
    copy_items(upper, given.upper, variables());
    for (int i = 0; i < rows; ++i) grid[columns + i] = grid_of_row(i);
    for (int k = 0; k < variables(); ++k) {
      if (grid[k] == 0) continue;
      lower[k] = -rounded_down(-lower[k], grid[k]);
      upper[k] = rounded_down(upper[k], grid[k]);
      if (lower[k] > upper[k]) return false;
    }
    return true;
  }

  // Calls visit(column, entry) for each entry of row i.
  template <class F> LX_INLINE void for_row(int i, F visit) const {
    for (int q = starts[i], end = starts[i + 1]; q < end; ++q) visit(indices[q], entry[q]);
  }
  int length(int i) const { return starts[i + 1] - starts[i]; }

  bool has_room_for_cut() const { return rows < most_rows && nonzeros() + columns <= most_entries; }

  // Adds the cut `left` x >= `right`. Only rounding.h may call this.
  void add_cut(const SparseSum& left, double right) {
    int end = nonzeros();
    for (int j : left.members) {
      if (left.value[j] == 0) continue;
      indices[end] = j;
      entry[end++] = left.value[j];
    }
    set_cut(rows++, end, right);
  }

  // Removes the cuts for which keeps(row, new row) is false, and closes up the others.
  template <class F> void keep_cuts(F keeps) {
    int kept = model_rows;
    for (int i = model_rows, first = starts[i], end; i < rows; ++i, first = end) {
      end = starts[i + 1];
      if (!keeps(i, kept)) continue;
      memmove(indices + starts[kept], indices + first, (end - first) * sizeof(int));
      memmove(entry + starts[kept], entry + first, (end - first) * sizeof(double));
      set_cut(kept, starts[kept] + end - first, lower[columns + i]);
      ++kept;
    }
    rows = kept;
  }

 private:
  const i64 most_entries;
  int *starts, *indices;

  void set_cut(int i, int end, double right) {
    starts[i + 1] = end;
    lower[columns + i] = right;
    upper[columns + i] = infinite;
    grid[columns + i] = 0;
  }

  static double rounded_down(double limit, double step) {
    const double count = limit / step, whole = nearest_whole(count);
    if (!is_finite(count)) return limit;
    return step * (whole - count <= decimal_rounding * magnitude(count) ? whole : whole - 1) + 0.0;
  }

  // A row of integer variables with whole coefficients is a multiple of their common divisor.
  double grid_of_row(int i) const {
    double step = 0;
    for (int q = starts[i]; q < starts[i + 1]; ++q) {
      const double a = entry[q];
      if (a == 0) continue;
      if (grid[indices[q]] == 0 || a != floor_of(a) || magnitude(a) > 0x1p40) return 0;
      step = common_divisor(step, a);
    }
    return step;
  }
};
