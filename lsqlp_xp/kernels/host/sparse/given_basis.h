// Factors a basis that the caller names, in the program as given, without presolve. The kernels for
// ranging, critical regions and the pivot order start from this.
#pragma once
#include "sparse_kernel.h"

struct GivenBasis {
  SparseReader reader;
  Negligible<double> negligible;
  Presolve presolve;
  ScaledProgram scaled;
  Basis basis;
  Elimination scratch;
  bool has_matrix = false;  // This is set if the scaled matrix serves the next instance too.

  GivenBasis(const SparseBatch& batch, Arena& arena)
      : reader(batch, arena), negligible(reader.lp, arena), presolve(reader.lp, negligible) {}

  // Reads an instance and factors its basis, which slacks fill up if it is singular. Returns false
  // if the instance is invalid.
  bool factor(i64 task, const LpStart<double>& at, double threshold) {
    const int all = reader.lp.variables();
    if (!reader.read(task, 1)) return false;
    if (!has_matrix) {
      reader.lp.set_scale_factors(at.scale_factors.of(task, all + 1));
      presolve.read_matrix();
      presolve.run(scaled, false);
    }
    has_matrix = reader.shares_matrix() && at.scale_factors.size == all + 1;
    Ints members;
    for (int k = 0; k < all; ++k)
      if (at.basis.of(task, all)[k] == 0) members.push_back(k);
    basis.choose(scaled.A, members, scratch, threshold);
    return true;
  }
};

// This kernel does for a large model what OrderKernel in src/study/study_kernel.h does: it writes
// the order of the pivots in a basis's LU, or nothing if the basis is singular.
struct SparseOrderKernel {
  using Arguments = SparseOrderArguments;
  const Arguments& a;
  GivenBasis given;

  SparseOrderKernel(const Arguments& arguments, Workspace space)
      : a(arguments), given(a.programs, space.far) {}

  void prepare() {}

  void run(i64 task) {
    const int m = given.reader.lp.rows;
    if (!given.factor(task, a.at, 0.5) || int(given.scratch.pivots.size()) < m) return;
    int* order = a.order.of(task, 2 * m);
    std::copy_n(given.basis.factors.row_of.begin(), m, order);
    std::copy_n(given.basis.basic.begin(), m, order + m);
  }
};
