// A study's kernel for copies that a known basis solves without a pivot.
//
// A copy's features are products of its parameters. A critical region is the set of features for
// which one basis stays optimal, or one Farkas vector stays a proof. Inside it the answer is an
// affine function of the features. The second stage looks each copy up among the regions that
// batch/pool/ has prepared, evaluates that function, and checks the answer. A copy that lies in
// none that it tries, or fails the check, is left `numerical`.
#pragma once
#include "study_kernel.h"

struct Lookup : LaneAnswers {
  // A value under this share of its terms, which is 256 roundings, is taken for rounding error.
  static constexpr double rounding = 0x1p-44;
  // A copy is sought in this many regions on either side of its leaf. If it is in none, the first
  // few compete to lend it their basis.
  static constexpr int widest_search = 96, rivals = 12;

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
      const int region = a.region_of_copy[first + lane] = locate(point);
      outcome[lane] = region < 0 ? int(numerical) : a.regions.status[region];
      if (region < 0) return;
      write_answer(a.regions.x, region, point, x + lane);
      write_answer(a.regions.y, region, point, y + lane);
    });
    snap_to_bounds();
    check(lp, copies, a.tol, a.target);
  }

 private:
  // Returns how many of a region's faces a copy lies beyond, but stops counting at `most`.
  LX_INLINE int faces_crossed(int region, const double* point, int most) const {
    const AffineLists& faces = a.regions.faces;
    const double* const origin = &a.regions.origin[i64(region) * features];
    const int count = features, end = faces.start[region + 1];
    auto step = [&](int f) LX_LAMBDA { return f < count ? point[f] - origin[f] : 0.0; };
    const double first_steps[] = {step(0), step(1), step(2), step(3)};
    int crossed = 0;
    for (int face = faces.start[region]; face < end && crossed < most; ++face) {
      const double* const terms = &faces.terms[i64(face) * (count + 1)];
      double sum = terms[0];
      unrolled<4>([&](int f) LX_LAMBDA { sum += terms[smaller(1 + f, count)] * first_steps[f]; });
      for (int f = 4; f < count; ++f) sum += terms[1 + f] * step(f);
      crossed += !(sum >= 0);
    }
    return crossed;
  }

  // Returns a region that holds a copy's features, or else the complement of a near one. It tries
  // the regions of the copy's leaf, and then those of the leaves on either side.
  LX_OUTLINE int locate(const double* point) const {
    const SearchTree& tree = a.tree;
    int node = tree.children.size ? 0 : ~0;
    while (node >= 0) {
      const double* const plane = &tree.planes[i64(node) * (features + 1)];
      double sum = plane[0];
      for (int f = 0; f < features; ++f) sum += plane[1 + f] * point[f];
      node = tree.children[2 * node + (sum >= 0)];
    }
    const int first = tree.leaf_start[~node], end = tree.leaf_start[~node + 1];
    for (int k = first; k < end; ++k)
      if (!faces_crossed(tree.candidates[k], point, 1)) return tree.candidates[k];
    int nearest = tree.candidates[first], fewest = 1 << 30;
    for (int step = 0; step < end - first + 2 * widest_search; ++step) {
      const int beyond = step - (end - first);
      const int k = beyond < 0 ? first + step : beyond % 2 ? end + beyond / 2 : first - 1 - beyond / 2;
      if (k < 0 || k >= tree.candidates.size) continue;
      const int region = tree.candidates[k];
      const int crossed = faces_crossed(region, point, beyond < rivals ? fewest : 1);
      if (!crossed) return region;
      if (beyond >= rivals || crossed >= fewest) continue;
      nearest = region;
      fewest = crossed;
    }
    return ~nearest;
  }

  // Writes a region's x or y at a point into `out`, whose entries lie a pack apart.
  LX_INLINE void write_answer(const AnswerLists& lists, int region, const double* point,
                              double* out) const {
    const int moving = int(lists.features.size), end = lists.functions.start[region + 1];
    const double *const origin = &a.regions.origin[i64(region) * features];
    auto step = [&](int f) LX_LAMBDA {
      return f < moving ? point[lists.features[f]] - origin[lists.features[f]] : 0.0;
    };
    const double first_steps[] = {step(0), step(1), step(2)};
    auto write_all = [&](int count) LX_LAMBDA {
      const int* const entry = lists.entry.data;
      const double* terms = &lists.functions.terms[i64(lists.functions.start[region]) * (count + 1)];
      for (int q = lists.functions.start[region]; q < end; ++q, terms += count + 1) {
        double sum = terms[0], size = magnitude(sum);
        auto add = [&](double term) LX_LAMBDA { sum += term, size += magnitude(term); };
        unrolled<3>([&](int f) LX_LAMBDA { if (f < count) add(terms[1 + f] * first_steps[f]); });
        for (int f = 3; f < count; ++f) add(terms[1 + f] * step(f));
        out[i64(entry[q]) * per_pack] = magnitude(sum) > rounding * size ? sum : 0.0;
      }
    };
    if (moving == 0) write_all(0);  // The common counts each get a specialised loop.
    else if (moving == 1) write_all(1);
    else if (moving == 2) write_all(2);
    else write_all(moving);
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
