// The kernel for integer programs, which runs only on a CPU. CMakeLists.txt compiles this file once
// for each instruction set, and LX_SEARCH names each build.
//
// The standard algorithms are used only on this file's own types, so the linker shares none of
// their code between instruction sets.
#include <algorithm>
#include <ctime>

#include "prelude.h"

namespace {
#include "../src/arguments.h"
#include "../src/team/team_cpu.h"
// The team policy must come before team.h.
#include "../src/team/team.h"
// The rest needs team.h.
#include "../src/lengths.h"
#include "../src/lp/check.h"
#include "../src/lp/scaling.h"
#include "../src/lp/tableau.h"
#include "entry.h"
#include "integer/search_kernel.h"
}  // namespace

extern const CompiledKernel LX_SEARCH = compiled<SearchKernel>("SearchKernel<double>");
