// The factors of a basis that the caller names, in the program as given.
#pragma once
#include "sparse_kernel.h"

struct GivenBasis {
  SparseReader reader;
  Dust<double> dust;
  Reductions unreduced;
  ScaledProgram scaled;
  Basis basis;
  Elimination scratch;

  GivenBasis(const SparseBatch& batch, Arena& arena)
      : reader(batch, arena), dust(reader.lp, arena), unreduced(reader.lp, dust) {}

  // Returns false if the instance is invalid. Slacks fill up a singular basis.
  bool factor(i64 task, const LpStart<double>& at, double threshold) {
    const int all = reader.lp.variables();
    if (!reader.read(task, 1)) return false;
    reader.lp.set_scale_factors(at.scale_factors.of(task, all + 1));
    unreduced.read_matrix();
    unreduced.run(scaled, false);
    Ints members;
    for (int k = 0; k < all; ++k)
      if (at.basis.of(task, all)[k] == 0) members.push_back(k);
    basis.choose(scaled.A, members, scratch, threshold);
    return true;
  }
};

// The Order kernel of study_kernel.h, for a large model.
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
