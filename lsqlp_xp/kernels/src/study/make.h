// The first stage of a study: makes a pack of copies, one to a lane.
// Every number of a copy, and every intermediate result, lives in a numbered slot.
#pragma once
#include "../lp/check.h"
#include "noise.h"

using Lanes = Pack<double>;

LX_INLINE Lanes get_lanes(const double* v, int k) { return load(v + i64(k) * per_pack); }
LX_INLINE void set_lanes(double* v, int k, Lanes value) { store(v + i64(k) * per_pack, value); }

struct Copies {
  const MakeArguments& a;
  double* slots;

  Copies(const MakeArguments& arguments, Arena& arena)
      : a(arguments), slots(arena.take<double>(a.tape.slots * per_pack)) {}

  LX_INLINE Lanes get(int slot) const { return get_lanes(slots, slot); }
  LX_INLINE Lanes lower(int k) const { return get(a.slots.lower[k]); }
  LX_INLINE Lanes upper(int k) const { return get(a.slots.upper[k]); }
  LX_INLINE Lanes cost(int j) const { return get(a.slots.cost[j]); }
  LX_INLINE double& at(int slot, int lane) const { return slots[i64(slot) * per_pack + lane]; }

  void prepare() const {
    const In<double>& constants = a.tape.constants;
    for (int s = 0; s < constants.size; ++s) set_lanes(slots, s, splat(constants[s]));
  }

  // The copies from place `first` of a range on.
  LX_INLINE void make(const CopyRange& range, i64 first) const {
    draw(range.seed, range.first + first);
    if (range.table.size) read_table(range, first);
    replay(0);
  }

  LX_OUTLINE void draw(i64 seed, i64 first) const {
    const Generator generator(seed, first);
    const int* const slot = a.inputs.slot.data;
    const double *const base = a.inputs.base.data, *const weight = a.inputs.weight.data;
    double* const w = slots;
    for (int distribution = 0; distribution < 3; ++distribution) {
      const int begin = a.inputs.draw_start[distribution];
      const int end = a.inputs.draw_start[distribution + 1];
      for (int e = begin; e < end; e += draws_per_batch) {
        Lanes batch[draws_per_batch];
        generator.draw(distribution, e - begin, batch);
        LX_UNROLL
        for (int k = 0; k < draws_per_batch; ++k)
          set_lanes(w, slot[e + k], base[e + k] + weight[e + k] * batch[k]);
      }
    }
  }

  // Lanes past the end of the range repeat its last copy.
  LX_OUTLINE void read_table(const CopyRange& range, i64 first) const {
    const Inputs& inputs = a.inputs;
    const int draws = inputs.draw_start[3], listed = int(inputs.slot.size) - draws;
    each(per_pack, [&](int lane) {
      const double* row = range.table.data + smaller(first + lane, range.copies - 1) * listed;
      for (int e = draws; e < draws + listed; ++e)
        at(inputs.slot[e], lane) = inputs.base[e] + inputs.weight[e] * row[e - draws];
    });
  }

  // A tape is a list of runs: a number of terms, a number of steps, and the steps. A step
  // (d, i, s, a, b, a, b, ...) sets w[d] = (w[i] - sum w[a] w[b]) w[s]. With -1 terms, a step
  // (d, i) sets w[d] = 1 / w[i]. The steps of a run are independent, so they overlap well.
  LX_OUTLINE void replay(int part) const {
    const int* step = a.tape.steps.data + a.tape.part_start[part];
    const int* const end = a.tape.steps.data + a.tape.part_start[part + 1];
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
    each(lp.nonzeros(), [&](int q) { lp.entry[q] = at(a.slots.by_row[q], lane); });
    each(lp.columns, [&](int j) { lp.cost[j] = at(a.slots.cost[j], lane); });
    each(lp.variables(), [&](int k) {
      lp.lower[k] = at(a.slots.lower[k], lane);
      lp.upper[k] = at(a.slots.upper[k], lane);
    });
  }
};

// What the check sees of a pack of copies. `lp` lends it the pattern.
struct LaneView {
  using Real = double;
  using Value = Lanes;
  const Program<double>& lp;
  const Copies copies;

  static LX_INLINE Lanes constant(double x) { return splat(x); }
  static LX_INLINE Lanes get(const double* v, int k) { return get_lanes(v, k); }
  static LX_INLINE Lanes max(Lanes x) { return x; }
  static LX_INLINE Lanes sum(Lanes x) { return x; }
  template <class F> static LX_INLINE void over(int count, F body) {
    for (int k = 0; k < count; ++k) body(k);
  }
  LX_INLINE Lanes row_entry(int q) const { return copies.get(copies.a.slots.by_row[q]); }
  LX_INLINE Lanes column_entry(int q) const { return copies.get(copies.a.slots.by_column[q]); }
  LX_INLINE Lanes cost(int j) const { return copies.cost(j); }
  LX_INLINE Lanes lower(int k) const { return copies.lower(k); }
  LX_INLINE Lanes upper(int k) const { return copies.upper(k); }
};
