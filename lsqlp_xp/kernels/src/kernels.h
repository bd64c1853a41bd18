// Every kernel, given a team policy. A kernel is built from its arguments and a workspace, is
// prepared once, and then runs any number of tasks.
#pragma once
#include "team/team.h"
// The order matters: team.h comes first.
#include "fit/fit_kernel.h"
#include "linalg/update_kernel.h"
#include "lp/lp_kernel.h"
#include "study/noise.h"
#include "study/region_kernel.h"
#include "study/study_kernel.h"
// And lengths.h last.
#include "lengths.h"
