// Includes every kernel under src/. A team policy (see team/team.h) must be included first.
//
// A kernel is a class with a type `Arguments` from arguments.h. Its constructor takes those
// arguments and a Workspace, and only reserves memory, because it is also run without any in order
// to measure the workspace. Then `prepare` is called once, and `run` once for each task.
#pragma once
#include "team/team.h"
// The kernels below need team.h.
#include "fit/fit_kernel.h"
#include "inequalities/solver.h"
#include "linalg/update_kernel.h"
#include "lp/lp_kernel.h"
#include "minimax/minimax_kernel.h"
#include "study/noise.h"
#include "study/region_kernel.h"
#include "study/study_kernel.h"
#include "lengths.h"
