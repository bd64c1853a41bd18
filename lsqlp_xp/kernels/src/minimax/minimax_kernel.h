// The kernel behind `chebyshev`. A task is one instance, which a team solves.
#pragma once
#include "exchange.h"

template <class T> struct MinimaxKernel {
  using Arguments = MinimaxArguments<T>;
  const Arguments& a;
  const int m, n;
  Exchange<T> solver;
  MinimaxFit& fit;
  const T* copied = nullptr;  // This is the caller's matrix that the table holds.

  MinimaxKernel(const Arguments& arguments, Workspace space)
      : a(arguments), m(int(a.fits.rows)), n(int(a.fits.columns)), solver(m, n, a.settings, space),
        fit(solver.fit) {
    fit.table = space.far.take<double>(fit.table_size());
  }

  void prepare() {
    for (int j = 0; j <= n; ++j) fill(fit.column(j), m, 0.0);
  }

  void run(i64 task) {
    const int codes = solver.reference.last_row() + 1;
    read(task);
    if (a.start.size) solver.start_from(a.start.of(task, codes));
    const bool is_solved = solver.solve() && (a.allows_huge || !solver.is_huge());
    each(n, [&](int j) { a.answers.x[task * n + j] = is_solved ? T(solver.x[j]) : T(0); });
    // The dual program's last row rests on its upper limit, and all else on a lower one.
    i8* const basis = a.basis.data + task * codes;
    each(codes, [&](int k) { basis[k] = k == codes - 1 ? 1 : -1; });
    alone([&] {
      for (int place = 0; place <= n; ++place) basis[solver.reference.tight[place]] = 0;
      a.answers.fun[task] = is_solved ? T(solver.check.fun) : T(0);
      a.answers.status[task] = i8(is_solved ? optimal : numerical);
      a.answers.nit[task] = solver.count;
      a.answers.error[task] = is_solved ? T(solver.check.error) : infinity<T>();
    });
  }

 private:
  LX_INLINE void read(i64 task) {
    const T *const A = a.fits.A.of(task, i64(m) * n), *const b = a.fits.b.of(task, m);
    const int columns = A == copied ? 0 : n;
    each(m, [&](int i) {
      for (int j = 0; j < columns; ++j) fit.column(j)[i] = A[i64(i) * n + j];
      fit.b()[i] = b[i];
    });
    copied = A;
    each(n, [&](int j) { fit.center[j] = a.fits.center.of(task, n)[j]; });
    fit.bound = *a.fits.bound.of(task, 1);
  }
};
