// A study's kernel for copies that a known basis solves without a pivot.
//
// A copy's features are products of its parameters. A critical region is the set of features for
// which one basis stays optimal, or one Farkas vector stays a proof. Inside it the answer is an
// affine function of the features. The second stage looks each copy up among the regions that
// batch/pool/ has prepared, evaluates that function, and checks the answer. A copy that lies in
// none of its candidates, or fails the check, is left `numerical`.
#pragma once
#include "study_kernel.h"

struct Lookup : LaneAnswers {
  // A value under this share of its terms, which is 256 roundings, is taken for rounding error.
  static constexpr double rounding = 0x1p-44;

  const LookupArguments& a;
  const Copies& copies;
  const Program<double>& lp;
  const int m, n, features;

  Lookup(const LookupArguments& arguments, const Copies& all, const Program<double>& program,
         Workspace space)
      : LaneAnswers(program, space), a(arguments), copies(all), lp(program), m(lp.rows),
        n(lp.columns), features(int(all.a.inputs.slot.size)) {}

  LX_OUTLINE void solve(const CopyRange& range, i64 first, int count) {
    fill_lanes(x, n, 0.0);
    fill_lanes(y, m, 0.0);
    each<Crew>(per_pack, [&](int lane) {
      outcome[lane] = absent;
      if (lane >= count) return;
      const double* const point = &range.table[(first + lane) * features];
      const int region = a.region_of_copy[first + lane] = locate(point, first + lane);
      outcome[lane] = region < 0 ? int(numerical) : a.regions.status[region];
      if (region >= 0) write_answer(region, point, lane);
    });
    snap_to_bounds();
    check(lp, copies, a.tol, a.target);
  }

 private:
  struct Value { double sum, terms; };

  LX_INLINE Value evaluate(const double* terms, int region, const double* point) const {
    const double* const origin = &a.regions.origin[i64(region) * features];
    Value value{terms[0], magnitude(terms[0])};
    for (int f = 0; f < features; ++f) {
      const double term = terms[1 + f] * (point[f] - origin[f]);
      value.sum += term;
      value.terms += magnitude(term);
    }
    return value;
  }

  // Returns the first of a copy's candidate regions that holds its features, or -1.
  LX_INLINE int locate(const double* point, i64 copy) const {
    const AffineLists& faces = a.regions.faces;
    for (int attempt = 0; attempt < a.tries; ++attempt) {
      const int region = a.candidates[copy * a.tries + attempt];
      if (region < 0) continue;
      int face = faces.start[region];
      const int end = faces.start[region + 1];
      while (face < end &&
             evaluate(&faces.terms[i64(face) * (features + 1)], region, point).sum >= 0)
        ++face;
      if (face == end) return region;
    }
    return -1;
  }

  LX_INLINE void write_answer(int region, const double* point, int lane) const {
    const AffineLists& answer = a.regions.answer;
    for (int q = answer.start[region]; q < answer.start[region + 1]; ++q) {
      const Value v = evaluate(&answer.terms[i64(q) * (features + 1)], region, point);
      const int k = a.regions.entry[q];
      (k < n ? x + k * per_pack : y + (k - n) * per_pack)[lane] =
          magnitude(v.sum) > rounding * v.terms ? v.sum : 0.0;
    }
  }

  LX_OUTLINE void snap_to_bounds() const {
    for (int j = 0; j < n; ++j) {
      const Lanes v = get_lanes(x, j), low = copies.lower(j), high = copies.upper(j);
      const Lanes least = rounding * magnitude(v);
      set_lanes(x, j, v - low <= least ? low : high - v <= least ? high : v);
    }
  }
};

template <class> struct RegionKernel {
  using Arguments = RegionArguments;
  const Arguments& a;
  const Interrupt interrupt;
  const Copies copies;
  SharedProgram lp;
  Lookup lookup;
  Tally tally;

  RegionKernel(const Arguments& arguments, Workspace space)
      : a(arguments), interrupt(space.interrupt), copies(a.make, space.far),
        lp(a.make.pattern, space.far), lookup(a.solve, copies, lp, space),
        tally(a.count, copies, lp, space.far) {}

  void prepare() {
    copies.prepare();
    lp.set_scale_factors(a.solve.scale_factors.data);
  }

  void run(i64 task) {
    tally.reset();
    for_packs(a.range, task, interrupt, [&](i64 first, int count) {
      copies.make(a.range, first);
      lookup.solve(a.range, first, count);
      tally.add(lookup, a.results, first, count);
    });
    tally.write(a.results.totals, task);
  }
};
