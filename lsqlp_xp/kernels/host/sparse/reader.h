// Reads the instances of a batch that shares its pattern, for the kernels that run only on a CPU.
#pragma once

// A SparseReader reads one instance of a batch into `lp`.
struct SparseReader {
  const SparseBatch& given;
  SharedProgram lp;
  bool has_matrix = false, matrix_is_valid = false;

  SparseReader(const SparseBatch& batch, Arena& arena) : given(batch), lp(batch.pattern, arena) {}

  bool shares_matrix() const { return given.entries.size == lp.nonzeros(); }

  // Loads an instance. Returns false if it holds NaN or an infinite coefficient.
  bool read(i64 task, double sense) {
    const int m = lp.rows, n = lp.columns;
    auto finite = [](double a) { return is_finite(a); };
    auto load_into = [&](double* to, const In<double>& from, int count) {
      if (count) memcpy(to, from.of(task, count), count * sizeof(double));
    };
    if (!has_matrix || !shares_matrix()) {
      load_into(lp.entry, given.entries, lp.nonzeros());
      matrix_is_valid = std::all_of(lp.entry, lp.entry + lp.nonzeros(), finite);
      has_matrix = true;
    }
    const double* c = given.c.of(task, n);
    for (int j = 0; j < n; ++j) lp.cost[j] = sense * c[j];
    load_into(lp.lower, given.lower, n);
    load_into(lp.upper, given.upper, n);
    load_into(lp.lower + n, given.row_lower, m);
    load_into(lp.upper + n, given.row_upper, m);
    int flaws = 0;
    for (int k = 0; k < n + m; ++k)
      flaws += lp.lower[k] != lp.lower[k] || lp.upper[k] != lp.upper[k];
    return !flaws && matrix_is_valid && std::all_of(lp.cost, lp.cost + n, finite);
  }
};
