// One fit with linear constraints, as the caller gave it. Its rows of constraints are numbered with
// the inequalities first. None of its arrays is padded.
#pragma once
#include "../team/precise.h"

struct ConstrainedFit {
  bool has_matrix;
  int m, n, inequalities, p;  // There are p rows of constraints in all.
  const double *A, *b, *A_ub, *b_ub, *A_eq, *b_eq, *lower, *upper;

  static LX_INLINE ConstrainedFit of(const ConstrainedBatch& a, i64 task) {
    const i64 n = a.columns;
    return {a.has_matrix != 0, int(a.rows), int(n), int(a.inequalities),
            int(a.inequalities + a.equalities),
            a.A.of(task, a.rows * n), a.b.of(task, a.rows),
            a.A_ub.of(task, a.inequalities * n), a.b_ub.of(task, a.inequalities),
            a.A_eq.of(task, a.equalities * n), a.b_eq.of(task, a.equalities),
            a.lower.of(task, n), a.upper.of(task, n)};
  }

  LX_INLINE const double* row(int i) const {
    return i < inequalities ? A_ub + i64(i) * n : A_eq + i64(i - inequalities) * n;
  }
  LX_INLINE double low(int i) const {
    return i < inequalities ? -infinity<double>() : b_eq[i - inequalities];
  }
  LX_INLINE double high(int i) const { return i < inequalities ? b_ub[i] : b_eq[i - inequalities]; }
};

// Calls body(j, pack) for each pack of an array that is not padded. It has no barrier.
template <class F> LX_INLINE void over_unpadded(const double* v, int count, F body) {
  int j = 0;
  LX_ROLLED
  for (; j + lanes<double> <= count; j += lanes<double>) body(j, load(v + j));
  if (j < count) body(j, load_first(v + j, count - j));
}

// Returns the largest magnitude in the packs that entry(j) gives, for j below `count`.
template <class F> LX_INLINE double largest_of(int count, F entry) {
  Pack<double> most{};
  packs_no_sync<double>(count, [&](int j) LX_LAMBDA { most = larger(magnitude(entry(j)), most); });
  return team_max(most);
}

// Returns the 2-norm of a padded vector, scaled so that no square overflows or vanishes.
LX_INLINE double safe_norm(const double* v, int count) {
  const double size = largest_of(count, [&](int j) LX_LAMBDA { return load(v + j); });
  const double unit = larger(size, 0x1p-1000), inverse = 1 / unit;
  Pack<double> squares{};
  packs_no_sync<double>(count, [&](int j) LX_LAMBDA {
    const Pack<double> share = load(v + j) * inverse;
    squares += share * share;
  });
  return unit * root(team_sum(squares));
}
