// Says when a search must stop. Its limits count operations and pivots, so a result depends on the
// clock only if the caller gave a time limit.
#pragma once
#include "containers.h"

struct SearchBudget {
  // The clock and Ctrl-C are looked at after this many operations, or about a millisecond.
  static constexpr i64 between_looks = 1 << 20;

  Interrupt interrupt;
  i64 operations = 0, most_operations = 0, pivots = 0, most_pivots = 0;
  bool is_cut_off = false;  // This is set once the time is up, or Ctrl-C has been pressed.

  explicit SearchBudget(Interrupt hook) : interrupt(hook) {}

  void start(i64 pivot_limit, double seconds) {
    operations = pivots = 0;
    most_pivots = pivot_limit;
    next_look = between_looks;
    deadline = seconds < infinite ? now() + seconds : infinite;
    is_cut_off = false;
  }

  LX_INLINE bool is_spent() {
    if (operations >= next_look) {
      next_look = operations + between_looks;
      is_cut_off = is_cut_off || interrupt.requested() || now() > deadline;
    }
    return is_cut_off || operations >= most_operations || pivots >= most_pivots;
  }

 private:
  i64 next_look = 0;
  double deadline = infinite;

  static double now() {
    timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return double(time.tv_sec) + 1e-9 * double(time.tv_nsec);
  }
};
