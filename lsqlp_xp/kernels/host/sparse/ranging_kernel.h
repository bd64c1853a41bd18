// The kernel behind `ranging` for a large program. A task is one optimal basis.
//
// A ratio test on a basic column's row of the tableau says how far its cost may move, and one on a
// binding row's column says how far its limit may move. solvers/sensitivity.py states the method.
#pragma once
#include "given_basis.h"

struct RangingKernel {
  using Arguments = RangingArguments;
  // An entry of a scaled row or column of the tableau is taken for rounding error below this share
  // of the largest entry, or of 1 if that is larger.
  static constexpr double rounding = 4096 * epsilon<double>;

  const Arguments& a;
  const Interrupt interrupt;
  GivenBasis given;
  const Program<double>& lp;
  const int m, n;
  const ScaledProgram& scaled;
  const Basis& basis;
  MarkedVector column, rho, row;

  RangingKernel(const Arguments& arguments, Workspace space)
      : a(arguments), interrupt(space.interrupt), given(a.programs, space.far), lp(given.reader.lp),
        m(lp.rows), n(lp.columns), scaled(given.scaled), basis(given.basis) {}

  void prepare() {
    column.resize(m);
    rho.resize(m);
    row.resize(n + m);
  }

  void run(i64 task) {
    const Rooms& rooms = a.rooms;
    const Steps& steps = a.steps;
    double *cost_up = steps.cost_up.of(task, n), *cost_down = steps.cost_down.of(task, n);
    double *side_up = steps.side_up.of(task, m), *side_down = steps.side_down.of(task, m);
    for (double* out : {cost_up, cost_down}) std::fill_n(out, n, infinite);
    for (double* out : {side_up, side_down}) std::fill_n(out, m, infinite);
    if (!given.factor(task, a.at, 0.5)) return;
    const double *d_up = rooms.d_up.of(task, n + m), *d_down = rooms.d_down.of(task, n + m);
    const double *z_up = rooms.z_up.of(task, n + m), *z_down = rooms.z_down.of(task, n + m);
    for (int j = 0; j < n && !interrupt.requested(); ++j) {
      if (basis.position[j] < 0) continue;
      basis.inverse_row(basis.position[j], rho, nullptr);
      basis.tableau_row(scaled.A, rho, row);
      for_large(row, [&](int k, double entry) {
        limit(-entry * lp.scale[j] * lp.inverse_scale[k], d_up[k], d_down[k], cost_up[j],
              cost_down[j]);
      });
    }
    for (int i = 0; i < m && !interrupt.requested(); ++i) {
      if (basis.position[n + i] >= 0) continue;
      basis.tableau_column(scaled.A, n + i, column, nullptr);
      for_large(column, [&](int p, double entry) {
        const int k = basis.basic[p];
        const double rate = -entry * lp.scale[k] * lp.inverse_scale[n + i];
        limit(rate, z_up[k], z_down[k], side_up[i], side_down[i]);
      });
    }
  }

 private:
  // Calls visit(k, entry) for each entry of a line that is more than rounding error.
  template <class F> static void for_large(const MarkedVector& line, F visit) {
    double most = 1;
    line.for_each([&](int, double entry) { most = larger(magnitude(entry), most); });
    line.for_each([&](int k, double entry) {
      if (magnitude(entry) > rounding * most) visit(k, entry);
    });
  }

  // Shortens the steps `up` and `down`, so that a quantity that moves at `rate` stays within the
  // room that it has `above` and `below`.
  static void limit(double rate, double above, double below, double& up, double& down) {
    up = smaller(larger(rate > 0 ? above : below, 0.0) / magnitude(rate), up);
    down = smaller(larger(rate > 0 ? below : above, 0.0) / magnitude(rate), down);
  }
};
