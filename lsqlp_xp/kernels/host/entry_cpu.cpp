// The CPU's entry points, for the instruction set that LX_SET names.
#include "prelude.h"

// Internal linkage: the linker must never merge code built for different instruction sets.
namespace {
#include "../src/arguments.h"
#include "../src/team/team_cpu.h"
// The policy comes before the kernels.
#include "../src/kernels.h"
#include "passes.h"

#include "entry.h"
}  // namespace

extern const InstructionSet LX_SET = {
    LX_SET_NAME,
    lanes<double>,
    {compiled<LpKernel<double>>("LpKernel<double>"), compiled<LpKernel<float>>("LpKernel<float>"),
     compiled<FitKernel<double>>("FitKernel<double>"),
     compiled<FitKernel<float>>("FitKernel<float>"),
     compiled<DrawKernel<double>>("DrawKernel<double>"),
     compiled<DrawKernel<float>>("DrawKernel<float>"),
     compiled<StudyKernel<double>>("StudyKernel<double>"),
     compiled<StudyKernel<float>>("StudyKernel<float>"),
     compiled<PilotKernel>("PilotKernel<double>"), compiled<OrderKernel>("OrderKernel<double>"),
     compiled<RegionKernel<double>>("RegionKernel<double>"),
     compiled<SumsKernel>("SumsKernel<double>"), compiled<SiftKernel>("SiftKernel<double>")}};
