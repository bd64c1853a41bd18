// The arguments with which each kernel is launched. Each group of kernels has its structs in the
// folder arguments/, and lengths.h says how long each array must be.
//
// kernels/arguments.py parses these declarations to pack a call, so keep to its grammar. Each field
// stands on a line of its own, and is an i64, a double, an In, an Out or a struct declared above.
//
// These conventions hold throughout:
// - A program has m rows and n columns. Its variables are numbered columns first, then rows.
// - A basis has a code for each variable: 0 if it is basic, -1 if it rests on its lower bound, 1 if
//   on its upper bound, and 2 if on neither.
// - Scale factors are listed for the columns, then the rows, and last the objective.
// - An array named `start` beside a list gives where each group of that list begins, as in CSR.
//
// team/team.h defines team, lane, pack, task and tile. study/make.h defines tape and slot, and
// study/core.h defines the core.
#pragma once

using i8 = signed char;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

// Tells a GPU's compiler that an address is in global memory, not in shared or local memory.
template <class T> T* in_global(T* address) {
#ifdef LX_TEAM_LANES
  __builtin_assume(__isGlobal(address));
#endif
  return address;
}

// A Span is an array with its size. An array that is absent has the size zero.
template <class T> struct Span {
  T* data;
  i64 size;

  T& operator[](i64 k) const { return in_global(data)[k]; }
  // Returns one task's part of the array, or the whole of an array that all tasks share.
  T* of(i64 task, i64 length) const { return size > length ? data + task * length : data; }
};
template <class T> using In = Span<const T>;
template <class T> using Out = Span<T>;

// Every solver writes these for each instance. `fun` is the objective or the residual's norm, `nit`
// counts the iterations, and `error` is the largest relative violation that the check found.
template <class T> struct Answers {
  Out<T> x;
  Out<T> fun;
  Out<i8> status;
  Out<int> nit;
  Out<T> error;
};

#include "arguments/linalg.h"
#include "arguments/lp.h"
#include "arguments/integer.h"
#include "arguments/fit.h"
#include "arguments/inequalities.h"
#include "arguments/study.h"
#include "arguments/minimax.h"
