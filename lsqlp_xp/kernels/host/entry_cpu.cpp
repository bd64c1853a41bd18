// The CPU's entry points, for the instruction set that LX_SET names.
#include <cstdlib>
#include <cstring>
#if defined(__AVX2__)
#include <immintrin.h>
#endif
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define LX_FENCE(address, bytes) \
  ((address) ? __asan_poison_memory_region(address, bytes) : void(), bytes)
#endif

#include "dispatch.h"

// Internal linkage: the linker must never merge code built for different instruction sets.
namespace {
#include "../src/arguments.h"
#include "../src/team/team_cpu.h"
// The policy comes before the kernels.
#include "../src/kernels.h"

template <class Kernel> bool work(const Share& share) {
  typename Kernel::Arguments arguments;
  memcpy(&arguments, share.arguments, sizeof arguments);
  const Interrupt interrupt{share.poll, share.context};
  Arena arena{nullptr, 0};
  Kernel(arguments, {arena, arena, interrupt});  // measures
  const size_t bytes = size_t(arena.used) + 64;
  arena = {static_cast<char*>(aligned_alloc(64, bytes)), 0};
  if (!arena.base) return false;
#if defined(__SANITIZE_ADDRESS__)
  memset(arena.base, 0xff, bytes);  // NaN, so that a read before a write shows
#endif
  Kernel kernel(arguments, {arena, arena, interrupt});
  kernel.prepare();
  while (!interrupt.requested()) {
    const i64 first = share.next->fetch_add(share.grain);
    if (first >= share.end) break;
    for (i64 task = first; task < smaller(first + share.grain, share.end); ++task) kernel.run(task);
  }
  free(arena.base);
  return true;
}

template <class Kernel> i64 lengths(const void* packed, i64 tasks) {
  typename Kernel::Arguments arguments;
  memcpy(&arguments, packed, sizeof arguments);
  return wrong_length(arguments, tasks);
}

template <class Kernel> constexpr CompiledKernel compiled(const char* name) {
  return {name, sizeof(typename Kernel::Arguments), lengths<Kernel>, work<Kernel>};
}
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
     compiled<PilotKernel>("PilotKernel<double>"), compiled<OrderKernel>("OrderKernel<double>")}};
