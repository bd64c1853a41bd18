// The GPU's entry point. Each warp is a team with its own workspace, and strides over the tasks.
#pragma once
#include "arguments.h"
#include "team/team_warp.h"
// The policy comes before the kernels.
#include "kernels.h"

#ifndef LX_SHARED_MEMORY
#define LX_SHARED_MEMORY(name) extern __shared__ __align__(16) char name[]
#endif

// Four blocks of four warps on each multiprocessor, as cuda.py expects. That caps the registers.
#ifdef __CUDACC__
#define LX_RESIDENT __launch_bounds__(128, 4)
#else
#define LX_RESIDENT
#endif

// Each warp has near_bytes + far_bytes of `memory`, or its near bytes in shared memory if
// `shared` is set. With `sizes` given, the kernel only reports those two numbers, and the first
// argument whose length is wrong for `end` tasks.
template <class Kernel>
__global__ void LX_RESIDENT launch(const typename Kernel::Arguments arguments, i64 begin, i64 end,
                                   char* memory, i64 near_bytes, i64 far_bytes, i64 shared,
                                   i64* sizes) {
  LX_SHARED_MEMORY(block_memory);
  const i64 warps_per_block = blockDim.x / 32, in_block = threadIdx.x / 32;
  const i64 warp = blockIdx.x * warps_per_block + in_block;
  Arena near{nullptr, 0}, far{nullptr, 0};
  if (!sizes) {
    if (begin + warp >= end) return;
    far.base = memory + warp * (shared ? far_bytes : far_bytes + near_bytes);
    near.base = shared ? block_memory + in_block * near_bytes : far.base + far_bytes;
  }
  Kernel kernel(arguments, {near, far, {nullptr, nullptr}});
  if (sizes) {
    return alone([&] {
      sizes[0] = near.used;
      sizes[1] = far.used;
      sizes[2] = wrong_length(arguments, end);
    });
  }
  kernel.prepare();
  for (i64 task = begin + warp; task < end; task += gridDim.x * warps_per_block) kernel.run(task);
}
