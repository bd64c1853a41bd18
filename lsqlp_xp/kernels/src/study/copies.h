// A pack of perturbed copies, one to a lane, and the straight-line code that works on them.
// Every number of a copy, and every intermediate result, lives in a numbered slot.
#pragma once
#include "../lp/check.h"
#include "noise.h"

constexpr int width = lanes<double>;
using Lanes = Pack<double>;

LX_INLINE Lanes get_lanes(const double* v, int k) { return load(v + i64(k) * width); }
LX_INLINE void set_lanes(double* v, int k, Lanes value) { store(v + i64(k) * width, value); }

template <class Arguments> struct Copies {
  const Arguments& a;
  double* slots;

  LX_INLINE Lanes get(int slot) const { return get_lanes(slots, slot); }
  LX_INLINE double& at(int slot, int lane) const { return slots[i64(slot) * width + lane]; }

  void set_constants() const {
    for (int s = 0; s < a.constant_count; ++s) set_lanes(slots, s, splat(a.constants[s]));
  }

  LX_OUTLINE void draw(i64 first) const {
    const Generator generator(a.seed, first);
    const int* const slot = a.draw_slot;
    const double *const base = a.draw_base, *const spread = a.draw_width;
    double* const w = slots;
    for (int distribution = 0; distribution < 3; ++distribution) {
      const int begin = a.draw_start[distribution], end = a.draw_start[distribution + 1];
      for (int e = begin; e < end; e += draws_per_batch) {
        Lanes batch[draws_per_batch];
        generator.draw(distribution, e - begin, batch);
        LX_UNROLL
        for (int k = 0; k < draws_per_batch; ++k)
          set_lanes(w, slot[e + k], base[e + k] + spread[e + k] * batch[k]);
      }
    }
  }

  // A tape is a list of runs: a number of terms, a number of steps, and the steps. A step
  // (d, i, s, a, b, a, b, ...) sets w[d] = (w[i] - sum w[a] w[b]) w[s]. With -1 terms, a step
  // (d, i) sets w[d] = 1 / w[i]. The steps of a run are independent, so they overlap well.
  LX_OUTLINE void replay(int stage) const {
    const int *step = a.tape + a.stage_start[stage], *const end = a.tape + a.stage_start[stage + 1];
    double* const w = slots;
    while (step < end) {
      const int terms = step[0], steps = step[1];
      step += 2;
      auto run = [&](int count) LX_LAMBDA {
        for (int k = 0; k < steps; ++k, step += 3 + 2 * count) {
          Lanes sum = get_lanes(w, step[1]);
          for (int t = 0; t < count; ++t)
            sum -= get_lanes(w, step[3 + 2 * t]) * get_lanes(w, step[4 + 2 * t]);
          set_lanes(w, step[0], sum * get_lanes(w, step[2]));
        }
      };
      if (terms < 0) {
        for (int k = 0; k < steps; ++k, step += 2)
          set_lanes(w, step[0], 1.0 / get_lanes(w, step[1]));
      } else if (terms == 0) run(0);  // the common lengths get loops of their own
      else if (terms == 1) run(1);
      else if (terms == 2) run(2);
      else if (terms == 3) run(3);
      else run(terms);
    }
  }

  // Hands one copy to the team code.
  LX_OUTLINE void extract(int lane, Program<double>& lp) const {
    each(int(a.nonzeros), [&](int q) { lp.entry[q] = at(a.row_slot[q], lane); });
    each(lp.columns, [&](int j) { lp.cost[j] = at(a.cost_slot[j], lane); });
    each(lp.variables(), [&](int k) {
      lp.lower[k] = at(a.lower_slot[k], lane);
      lp.upper[k] = at(a.upper_slot[k], lane);
    });
  }
};

// What the check sees of a pack of copies. `lp` lends it the pattern.
template <class Arguments> struct LaneView {
  using Real = double;
  using Value = Lanes;
  const Program<double>& lp;
  const Copies<Arguments> copies;

  static LX_INLINE Lanes spread(double x) { return splat(x); }
  static LX_INLINE Lanes get(const double* v, int k) { return get_lanes(v, k); }
  static LX_INLINE Lanes max(Lanes x) { return x; }
  static LX_INLINE Lanes sum(Lanes x) { return x; }
  template <class F> static LX_INLINE void over(int count, F body) {
    for (int k = 0; k < count; ++k) body(k);
  }
  LX_INLINE Lanes row_entry(int q) const { return copies.get(copies.a.row_slot[q]); }
  LX_INLINE Lanes column_entry(int q) const { return copies.get(copies.a.column_slot[q]); }
  LX_INLINE Lanes cost(int j) const { return copies.get(copies.a.cost_slot[j]); }
  LX_INLINE Lanes lower(int k) const { return copies.get(copies.a.lower_slot[k]); }
  LX_INLINE Lanes upper(int k) const { return copies.get(copies.a.upper_slot[k]); }
};
