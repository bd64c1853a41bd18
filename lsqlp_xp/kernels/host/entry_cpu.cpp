// The table of the CPU's kernels. CMakeLists.txt compiles this file once for each instruction set,
// which LX_SET names.
#include "prelude.h"

// Everything has internal linkage, so that the linker never merges code that was built for
// different instruction sets.
namespace {
#include "../src/arguments.h"
#include "../src/team/team_cpu.h"
// The team policy must come before the kernels.
#include "../src/kernels.h"
#include "passes.h"

#include "entry.h"
}  // namespace

#define LX_KERNEL(name, T) compiled<name##Kernel<T>>(#name "Kernel<" #T ">")
#define LX_BOTH(name) LX_KERNEL(name, double), LX_KERNEL(name, float)

extern const CompiledKernel LX_SEARCH;
extern const InstructionSet LX_SET = {
    LX_SET_NAME,
    lanes<double>,
    &LX_SEARCH,
    {LX_BOTH(Qr), LX_BOTH(Lstsq), LX_BOTH(Triangular), LX_BOTH(Update), LX_BOTH(Lp), LX_BOTH(Fit),
     LX_BOTH(Draw), LX_BOTH(Study), LX_KERNEL(Region, double),
     LX_KERNEL(Equality, double), LX_KERNEL(FitStudy, double), LX_KERNEL(Constrained, double),
     LX_BOTH(Minimax), LX_KERNEL(MinimaxStudy, double),
     compiled<PilotKernel>("PilotKernel<double>"), compiled<OrderKernel>("OrderKernel<double>"),
     compiled<SumsKernel>("SumsKernel<double>"), compiled<SiftKernel>("SiftKernel<double>")}};
