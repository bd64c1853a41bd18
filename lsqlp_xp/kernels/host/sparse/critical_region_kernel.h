// The kernel that works out the critical region of an optimal basis, for batch/pool/. A task is one
// basis. It finds the rates at which the values and the reduced costs follow each feature, and
// writes the faces and the answer as ../../src/study/region_kernel.h reads them.
#pragma once
#include "given_basis.h"

struct CriticalRegionKernel {
  using Arguments = CriticalRegionArguments;
  // A scaled rate under this share of the largest move, which is 256 roundings, is taken for zero.
  static constexpr double rounding = 0x1p-44;
  // A pivot of the LU is at least this share of its column's largest entry, for accurate slopes.
  static constexpr double pivot_threshold = 0.5;
  // Each face is moved out by this share of its variable's scale, since many are tight throughout.
  static constexpr double lenience = 1e-12;

  const Arguments& a;
  GivenBasis given;
  const Program<double>& lp;
  const Basis& basis;
  const int m, variables;  // The variables are the columns and then the rows' activities.
  const int features;
  MarkedVector solved, row;
  Reals value_rates, reduced_rates;  // These have a row of all the variables for each feature.
  Reals faces;
  std::vector<std::pair<double, int>> distances;

  CriticalRegionKernel(const Arguments& arguments, Workspace space)
      : a(arguments), given(a.programs, space.far), lp(given.reader.lp), basis(given.basis),
        m(lp.rows), variables(lp.variables()), features(int(a.middle.size)) {}

  void prepare() {
    solved.resize(m);
    row.resize(variables);
  }

  void run(i64 task) {
    const Directions& rates = a.rates;
    const i8* const codes = a.at.basis.of(task, variables);
    value_rates.assign(i64(features) * variables, 0.0);
    reduced_rates.assign(value_rates.size(), 0.0);
    if (given.factor(task, a.at, pivot_threshold)) {  // An invalid program has no slopes.
      for (size_t first = 0; first < value_rates.size(); first += variables) {
        follow_limits(codes, &rates.lower[first], &rates.upper[first], &value_rates[first]);
        follow_costs(&rates.cost[first], &reduced_rates[first]);
      }
    }
    write_faces(task, codes);
    const int n = lp.columns;
    write_answer(a.x, task, n, a.values.of(task, variables), value_rates.data());
    write_answer(a.y, task, m, a.reduced.of(task, variables) + n, reduced_rates.data() + n);
  }

 private:
  void write_faces(i64 task, const i8* codes) {
    const double *z = a.values.of(task, variables), *d = a.reduced.of(task, variables);
    const double* const origin = a.origin.of(task, features);
    faces.clear();
    distances.clear();
    for (int k = 0; k < variables; ++k) {
      auto at = [&](const auto& rates, int f) { return rates[i64(f) * variables + k]; };
      double low = a.lower[k], high = a.upper[k];
      for (int q = 0; q < a.x.features.size; ++q) {
        const int f = a.x.features[q];
        low += origin[f] * at(a.rates.lower, f);
        high += origin[f] * at(a.rates.upper, f);
      }
      add_face(z[k] - low, lp.scale[k], origin, a.x.features,
               [&](int f) { return at(value_rates, f) - at(a.rates.lower, f); });
      add_face(high - z[k], lp.scale[k], origin, a.x.features,
               [&](int f) { return at(a.rates.upper, f) - at(value_rates, f); });
      for (int sign : {1, -1})  // The code -1 is the lower bound, 1 the upper one, and 2 neither.
        if (low < high && (codes[k] == -sign || codes[k] == 2))
          add_face(sign * d[k], lp.cost_scale * lp.inverse_scale[k], origin, a.y.features,
                   [&](int f) { return sign * at(reduced_rates, f); });
    }
    std::sort(distances.begin(), distances.end());
    double* out = a.faces.of(task, 2 * i64(variables) * (features + 1));
    int written = 0;
    double last = -1;
    for (const auto& [distance, first] : distances) {
      // Rows and columns that move in proportion give the same face, at the same distance.
      if (written && distance - last <= 1e-9 * distance && is_parallel(out, &faces[first])) continue;
      if (written == 2 * variables) break;
      out += written++ ? features + 1 : 0;
      std::copy_n(&faces[first], features + 1, out);
      last = distance;
    }
    a.face_count[task] = written;
  }

  bool is_parallel(const double* one, const double* other) const {
    double product = 0, square = 0, other_square = 0;
    for (int f = 1; f <= features; ++f) {
      const double u = one[f] * a.radius[f - 1], v = other[f] * a.radius[f - 1];
      product += u * v;
      square += u * u;
      other_square += v * v;
    }
    return product > 0 && product * product >= (1 - 1e-15) * square * other_square;
  }

  // Adds the face that keeps `room` non-negative, unless no typical copy can reach it. A copy that
  // crosses a face which was left out fails its check.
  template <class F>
  LX_INLINE void add_face(double room, double scale, const double* origin,
                          const In<int>& features_in_use, F slope) {
    if (!(room < infinite)) return;
    room = larger(room, 0.0) + lenience * scale;
    double at_middle = room, greatest_move = 0;
    for (int q = 0; q < features_in_use.size; ++q) {
      const int f = features_in_use[q];
      const double rate = slope(f);
      at_middle += (a.middle[f] - origin[f]) * rate;
      greatest_move += a.radius[f] * magnitude(rate);
    }
    if (!(at_middle < greatest_move && greatest_move > 0)) return;
    distances.emplace_back(room / greatest_move, int(faces.size()));
    faces.push_back(room);
    for (int f = 0; f < features; ++f) faces.push_back(slope(f));
  }

  // Writes a function for each of `length` variables that is not zero throughout.
  void write_answer(const MadeAnswer& answer, i64 task, int length, const double* values,
                    const double* rates) const {
    const int moving = int(answer.features.size);
    double* out = answer.terms.data + task * length * (moving + 1);
    int written = 0;
    for (int k = 0; k < length; ++k) {
      bool is_used = (out[0] = values[k]) != 0;
      for (int f = 0; f < moving; ++f)
        is_used |= (out[1 + f] = rates[i64(answer.features[f]) * variables + k]) != 0;
      answer.entry[task * length + written] = k;
      written += is_used;
      out += is_used * (moving + 1);
    }
    answer.count[task] = written;
  }

  // Writes the rate of each variable's value, given the rates of the limits. A nonbasic variable
  // follows the limit that its code names (1 for upper, -1 for lower), and the basic ones make up
  // for that.
  void follow_limits(const i8* codes, const double* lower, const double* upper, double* out) {
    double most = 0;
    for (int k = 0; k < variables; ++k) {
      if (basis.position[k] >= 0) continue;
      out[k] = codes[k] == 1 ? upper[k] : codes[k] == -1 ? lower[k] : 0.0;
      most = larger(magnitude(out[k]) * lp.inverse_scale[k], most);
    }
    if (most == 0) return;
    solved.clear();
    for (int k = 0; k < variables; ++k)
      if (out[k] != 0)
        basis.add_column(given.scaled.A, k, out[k] * lp.inverse_scale[k] / most, solved);
    basis.factors.solve(solved, Basis::tiny);
    solved.for_each([&](int p, double fall) {
      const int k = basis.basic[p];
      if (magnitude(fall) > rounding) out[k] = -fall * most * lp.scale[k];
    });
  }

  // Writes the rate of each reduced cost, given the rates of the costs.
  void follow_costs(const double* cost, double* out) {
    double most = 0;
    for (int k = 0; k < variables; ++k) {
      if (basis.position[k] < 0) out[k] = cost[k];
      else most = larger(magnitude(cost[k]) * lp.scale[k], most);
    }
    if (most == 0) return;
    solved.clear();
    for (int p = 0; p < m; ++p)
      if (const int k = basis.basic[p]; cost[k] != 0) solved.add(p, cost[k] * lp.scale[k] / most);
    basis.factors.solve_transposed(solved, Basis::tiny);
    basis.tableau_row(given.scaled.A, solved, row);
    row.for_each([&](int k, double price) {
      if (magnitude(price) > rounding) out[k] -= price * most * lp.inverse_scale[k];
    });
  }
};
