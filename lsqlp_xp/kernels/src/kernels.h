// Every kernel, given a team policy. A kernel is built from its arguments and a workspace, is
// prepared once, and then runs any number of tasks.
#pragma once
#include "team.h"
// The order matters: team.h comes first.
#include "fit_kernel.h"
#include "lp_kernel.h"
#include "noise.h"
#include "study_kernel.h"
