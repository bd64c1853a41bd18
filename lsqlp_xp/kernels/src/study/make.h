// The first stage of a study, which makes a pack of perturbed copies of the model, one in each
// lane. team/team.h defines pack, lane and crew.
//
// All copies need the same arithmetic, so it is recorded once as a tape: straight-line code without
// branches, which host/recorder.h writes for batch/replay/tape.py. A slot is a numbered place that
// holds one of the tape's values for every lane. Each input, each number of a copy and each
// intermediate result lives in a slot. To make a pack, the crew draws or reads its inputs into
// their slots, and then replays the tape's first part.
#pragma once
#include "../lp/check.h"
#include "noise.h"

// Numbers reads the copies' numbers from their slots. A loop that stores anything works on a local
// copy of this, and of its other arrays' addresses. A GPU would otherwise load each address again
// at every step.
struct Numbers {
  double* slots;
  NumberSlots of;

  LX_INLINE Lanes get(int slot) const { return get_lanes(slots, slot); }
  LX_INLINE double& at(int slot, int lane) const {
    return in_global(slots)[i64(slot) * per_pack + lane];
  }
  LX_INLINE Lanes lower(int k) const { return get(of.lower[k]); }
  LX_INLINE Lanes upper(int k) const { return get(of.upper[k]); }
  LX_INLINE Lanes cost(int j) const { return get(of.cost[j]); }
};

// Copies holds the slots of one pack, and fills them.
struct Copies : Numbers {
  const MakeArguments& a;

  Copies(const MakeArguments& arguments, Arena& arena)
      : Numbers{arena.take<double>(arguments.tape.slots * per_pack), arguments.slots},
        a(arguments) {}

  void prepare() const {
    const In<double>& constants = a.tape.constants;
    for (int s = 0; s < constants.size; ++s) set_lanes(slots, s, splat(constants[s]));
  }

  // Makes the pack that starts at place `first` of a range. Lanes past the range's end are idle.
  LX_INLINE void make(const CopyRange& range, i64 first) const {
    auto listed = [&](int lane) LX_LAMBDA {
      return double(range.places[smaller(first + lane, range.copies - 1)]);
    };
    draw(range, range.places.size ? by_lane(listed) : places_in_pack() + double(first));
    if (range.table.size) read_table(range, first);
    replay(numbers_part);
  }

  // Sets the slots of the random inputs. `places` says how far each lane's copy is past the first.
  LX_OUTLINE void draw(const CopyRange& range, Lanes places) const {
    const Generator generator(range.seed, range.first, places);
    const In<int> slot = a.inputs.slot;
    const In<double> base = a.inputs.base, weight = a.inputs.weight;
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

  // Sets the slots of the listed inputs. Lanes past the range's end repeat its last copy.
  LX_OUTLINE void read_table(const CopyRange& range, i64 first) const {
    const Inputs& inputs = a.inputs;
    const int draws = inputs.draw_start[3], listed = int(inputs.slot.size) - draws;
    each<Crew>(per_pack, [&](int lane) {
      const double* row = &range.table[smaller(first + lane, range.copies - 1) * listed];
      for (int e = draws; e < draws + listed; ++e)
        at(inputs.slot[e], lane) = inputs.base[e] + inputs.weight[e] * row[e - draws];
    });
  }

  // Runs one part of the tape on the slots w. A tape is a list of runs, each of which holds a
  // number of terms, a number of steps, and then the steps. A step (d, i, s, a, b, a, b, ...) sets
  // w[d] = (w[i] - sum w[a] w[b]) w[s]. In a run of -1 terms, a step (d, i) sets w[d] = 1 / w[i].
  LX_OUTLINE void replay(int part) const {
    const int* step = in_global(a.tape.steps.data) + a.tape.part_start[part];
    const int* const end = a.tape.steps.data + a.tape.part_start[part + 1];
    double* const w = slots;
    while (step < end) {
      const int terms = step[0], steps = step[1];
      step += 2;
      // The loads of several steps go ahead of their stores, so that they wait for memory only
      // once.
      auto run = [&](int length, auto result) LX_LAMBDA {
        int k = 0;
        LX_ROLLED
        for (; steps_at_once > 1 && k + steps_at_once <= steps; k += steps_at_once) {
          Lanes results[steps_at_once];
          LX_UNROLL
          for (int q = 0; q < steps_at_once; ++q) results[q] = result(in_global(step) + q * length);
          LX_UNROLL
          for (int q = 0; q < steps_at_once; ++q, step += length) set_lanes(w, *step, results[q]);
        }
        LX_ROLLED
        for (; k < steps; ++k, step += length) set_lanes(w, *step, result(in_global(step)));
      };
      auto sums = [&](int count) LX_LAMBDA {
        run(3 + 2 * count, [&](const int* op) LX_LAMBDA {
          auto term = [&](int t) LX_LAMBDA {
            return get_lanes(w, op[3 + 2 * t]) * get_lanes(w, op[4 + 2 * t]);
          };
          Lanes sum = get_lanes(w, op[1]);
          if (count % 2) sum -= term(0);
          // Terms are added in pairs, since a long sum would otherwise wait for itself at each.
          for (int t = count % 2; t < count; t += 2) sum -= term(t) + term(t + 1);
          return sum * get_lanes(w, op[2]);
        });
      };
      if (terms < 0) run(2, [&](const int* op) LX_LAMBDA { return 1.0 / get_lanes(w, op[1]); });
      else if (terms == 0) sums(0);  // The common lengths each get a specialised loop.
      else if (terms == 1) sums(1);
      else if (terms == 2) sums(2);
      else if (terms == 3) sums(3);
      else if (terms == 4) sums(4);
      else sums(terms);
    }
  }

  // Writes one lane's copy into `lp`, for a team to solve.
  LX_OUTLINE void extract(int lane, Program<double>& lp) const {
    each(lp.nonzeros(), [&](int q) { lp.entry[q] = at(of.by_row[q], lane); });
    each(lp.columns, [&](int j) { lp.cost[j] = at(of.cost[j], lane); });
    each(lp.variables(), [&](int k) {
      lp.lower[k] = at(of.lower[k], lane);
      lp.upper[k] = at(of.upper[k], lane);
    });
  }
};

// A LaneView shows the check (lp/check.h) a pack of copies, one in each lane. It holds the arrays'
// addresses by value, for the reason given at Numbers.
struct LaneView {
  using Real = double;
  using Value = Lanes;
  struct Shape {
    int rows, columns;
    In<int> row_start, row_column, column_start, column_row;
    double negligible_share;
    LX_INLINE int variables() const { return rows + columns; }
  };
  const Shape lp;
  const Numbers numbers;

  LX_INLINE LaneView(const Copies& copies, const SharedPattern& p, double negligible_share)
      : lp{int(p.rows), int(p.columns), p.row_start, p.row_column, p.column_start, p.column_row,
           negligible_share},
        numbers(copies) {}

  static LX_INLINE Lanes constant(double x) { return splat(x); }
  static LX_INLINE Lanes get(const double* v, int k) { return get_lanes(v, k); }
  static LX_INLINE Lanes max(Lanes x) { return x; }
  static LX_INLINE Lanes sum(Lanes x) { return x; }
  template <class F> static LX_INLINE void over(int count, F body) {
    for (int k = 0; k < count; ++k) body(k);
  }
  LX_INLINE Lanes row_entry(int q) const { return numbers.get(numbers.of.by_row[q]); }
  LX_INLINE Lanes column_entry(int q) const { return numbers.get(numbers.of.by_column[q]); }
  LX_INLINE Lanes cost(int j) const { return numbers.cost(j); }
  LX_INLINE Lanes lower(int k) const { return numbers.lower(k); }
  LX_INLINE Lanes upper(int k) const { return numbers.upper(k); }
};
