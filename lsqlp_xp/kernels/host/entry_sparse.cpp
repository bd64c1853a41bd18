// The table of the sparse kernels, which run only on a CPU. They use the standard library, whose
// code the linker shares between files, so they are built for the baseline instructions alone.
#include <algorithm>
#include <chrono>
#include <limits>
#include <new>
#include <utility>
#include <vector>

#include "prelude.h"

namespace {
#include "../src/arguments.h"
#include "../src/team/team_cpu.h"
// The team policy must come before team.h.
#include "../src/team/team.h"
// The rest needs team.h.
#include "../src/lengths.h"
#include "../src/lp/check.h"
#include "../src/lp/cleaning.h"
#include "../src/lp/pivots.h"
#include "../src/lp/results.h"
#include "../src/lp/scaling.h"
#include "entry.h"
#include "sparse/critical_region_kernel.h"
#include "sparse/ranging_kernel.h"
#include "sparse/region_tree_kernel.h"
#include "sparse/sparse_kernel.h"
}  // namespace

extern const CompiledKernel sparse_kernels[5] = {
    compiled<SparseKernel>("SparseKernel<double>"),
    compiled<RangingKernel>("RangingKernel<double>"),
    compiled<CriticalRegionKernel>("CriticalRegionKernel<double>"),
    compiled<RegionTreeKernel>("RegionTreeKernel<double>"),
    compiled<SparseOrderKernel>("SparseOrderKernel<double>")};
