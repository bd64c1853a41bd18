// Checks that each array of a launch has the length that the other arguments imply. The CPU's and
// the GPU's entry points both call `wrong_length` before any work. There is one overload of
// `measure` for each set of arguments in arguments.h. The indices inside an array are not checked.
#pragma once

// Lengths tests one requirement after another, and remembers the first field that fails.
struct Lengths {
  const char* arguments;
  i64 tasks;
  i64 wrong = -1;  // This is the offset of the first bad field, in 8-byte words.

  template <class Field> void require(const Field& field, bool holds) {
    if (!holds && wrong < 0) wrong = (reinterpret_cast<const char*>(&field) - arguments) / 8;
  }
  template <class... Spans> void exactly(i64 length, const Spans&... spans) {
    (require(spans, spans.size == length), ...);
  }
  template <class... Spans> void each_task(i64 length, const Spans&... spans) {
    exactly(length * tasks, spans...);
  }
  template <class... Spans> void shared_or_each(i64 length, const Spans&... spans) {
    (require(spans, spans.size == length || spans.size == length * tasks), ...);
  }
  // Requires that `count` instances, in tiles of this size, make exactly the launch's tasks.
  void tiled(const i64& tile, i64 count) {
    require(tile, tile > 0 && (count + tile - 1) / tile == tasks);
  }
  template <class S> void optional(i64 length, const S& span) {
    if (span.size) shared_or_each(length, span);
  }
  // Requires a whole number of rows of this length, and no more of them than `rows`.
  template <class S> void at_most_rows(i64 rows, i64 length, const S& span) {
    require(span, span.size <= rows * length && (length == 0 || span.size % length == 0));
  }
};

template <class T> void measure(Lengths& need, const Answers<T>& a, i64 n) {
  need.each_task(n, a.x);
  need.each_task(1, a.fun, a.status, a.nit, a.error);
}

#include "lengths/linalg.h"
#include "lengths/lp.h"
#include "lengths/integer.h"
#include "lengths/fit.h"
#include "lengths/inequalities.h"
#include "lengths/study.h"
#include "lengths/minimax.h"

// Returns the offset in words of the first field whose length is wrong for this many tasks, or -1.
template <class Arguments> i64 wrong_length(const Arguments& arguments, i64 tasks) {
  Lengths need{reinterpret_cast<const char*>(&arguments), tasks};
  measure(need, arguments);
  return need.wrong;
}
