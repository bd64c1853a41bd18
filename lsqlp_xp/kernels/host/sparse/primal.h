// The sparse primal simplex, with Devex pricing and Harris's ratio test. It starts from a feasible
// vertex and mends reduced costs of the wrong sign, which arise when the costs have moved or the
// dual simplex's shifts are taken back.
#pragma once
#include "vertex.h"

struct PrimalSimplex {
  // After this many steps of length zero, the bounds are widened.
  static constexpr int most_stalls = 50;

  Vertex& v;

  explicit PrimalSimplex(Vertex& vertex) : v(vertex) {}

  Verdict run() {
    weight.assign(v.A.variables(), 1.0);
    rank();
    for (int stalled = 0;;) {
      if (v.is_stale()) refactor();
      const int q = ranking.top();
      if (q < 0) return Verdict::solved;
      if (v.budget.is_spent()) return Verdict::exhausted;
      const double way = v.d[q] < 0 ? 1 : -1;
      v.basis.tableau_column(v.A, q, v.column, &v.spike);
      const double span = way > 0 ? v.upper[q] - v.z[q] : v.z[q] - v.lower[q];
      const int p = choose_row(way, span);
      if (p < 0 && span < infinite) {
        flip(q, way, span);
        continue;
      }
      if (p >= 0) {
        v.basis.inverse_row(p, v.rho, &v.partial);
        v.basis.tableau_row(v.A, v.rho, v.row);
      }
      if (p >= 0 && v.agree(p, q)) {
        stalled = room(p, -way * v.column[p]) > v.tol.primal ? 0 : stalled + 1;
        pivot(p, q, way);
        if (stalled % most_stalls == most_stalls - 1) widen_bounds();
      } else if (v.basis.factors.updates) {
        refactor();
      } else if (p >= 0) {  // This column has no sound pivot for now.
        v.threshold = smaller(2 * v.threshold, 0.9);
        ranking.set(q, 0);
      } else {
        v.proof_index = q;
        v.proof_direction = way;
        return Verdict::unbounded;
      }
    }
  }

 private:
  Ranking ranking;
  Reals weight;

  LX_INLINE double merit(int k) const {
    const double gain = v.gain(k);
    return gain > v.tol.dual ? gain * gain / weight[k] : 0;
  }

  void rank() {
    ranking.reset(v.A.variables(), [&](int k) { return merit(k); });
  }

  void refactor() {
    v.refactor();
    rank();
  }

  // Returns how far the variable at step p is from the bound that it moves towards.
  LX_INLINE double room(int p, double slope) const {
    return larger(slope > 0 ? v.high[p] - v.value[p] : v.value[p] - v.low[p], 0.0);
  }

  // Returns the step with the largest pivot among those that block first, or -1 if none blocks
  // within `span`.
  int choose_row(double way, double span) const {
    const double least = v.tol.pivot * (v.basis.factors.updates < 10 ? 1 : 100);
    double reach = infinite, largest = least;
    v.column.for_each([&](int p, double c) LX_LAMBDA {
      const double far = room(p, -way * c) + v.tol.primal / 2;
      if (magnitude(c) > least && reach * magnitude(c) > far) reach = far / magnitude(c);
    });
    if (span <= reach) return -1;
    int best = -1;
    v.column.for_each([&](int p, double c) LX_LAMBDA {
      if (magnitude(c) <= largest) return;
      if (room(p, -way * c) > reach * magnitude(c) * (1 + 0x1p-50)) return;
      largest = magnitude(c);
      best = p;
    });
    return best;
  }

  void flip(int q, double way, double span) {
    v.column.for_each([&](int p, double c) LX_LAMBDA { v.value[p] -= way * span * c; });
    v.rest_on(q, way > 0);
    ranking.set(q, 0);
    ++v.budget.count;
  }

  void pivot(int p, int q, double way) {
    // A variable already past its bound leaves where it is: a backward step would undo progress.
    const bool top = way * v.column[p] < 0;
    if (top ? v.value[p] > v.high[p] : v.value[p] < v.low[p])
      v.set_basic_bounds(p, smaller(v.low[p], v.value[p]), larger(v.high[p], v.value[p]));
    const int leaving = v.basis.basic[p];
    const double passed = weight[q] / (v.row[q] * v.row[q]);
    v.row.for_each([&](int k, double a) LX_LAMBDA {
      weight[k] = larger(a * a * passed, weight[k]);
    });
    weight[leaving] = larger(passed, 1.0);
    v.exchange(p, q, top);
    if (passed > 1e6) {  // The weights have drifted far from their reference framework.
      weight.assign(weight.size(), 1.0);
      return rank();
    }
    ranking.update(v.row, [&](int k) LX_LAMBDA { return merit(k); });
    ranking.set(leaving, merit(leaving));
  }

  void widen_bounds() {
    for (int p = 0; p < v.A.rows; ++p) {
      if (v.low[p] == v.high[p]) continue;
      const double z = v.value[p];
      const double by = v.tol.shift * (1 + magnitude(z)) * scatter(p, v.budget.count);
      v.set_basic_bounds(p, smaller(v.low[p], z - by), larger(v.high[p], z + by));
    }
  }
};
