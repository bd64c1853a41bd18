// The entry point of a kernel on a GPU. kernels/cuda.py compiles it with NVRTC, and names the
// kernel in LX_KERNEL. Each crew has a workspace to itself, and strides over the tasks. team/team.h
// defines team, crew and task.
#pragma once
#include "arguments.h"
#include "team/team_warp.h"
// The team policy must come before the kernels.
#include "kernels.h"

#ifndef LX_SHARED_MEMORY
#define LX_SHARED_MEMORY(name) extern __shared__ __align__(16) char name[]
#endif

// Each multiprocessor must have room for four blocks of four warps. That caps a thread's registers.
#ifdef __CUDACC__
#define LX_RESIDENT __launch_bounds__(128, 4)
#else
#define LX_RESIDENT
#endif

// Runs tasks `begin` to `end` - 1, out of `tasks` in all. Each crew has `far_bytes` of `memory`.
// Each team has `near_bytes`, which lie in shared memory if `shared` is set, and otherwise after
// its crew's far bytes.
//
// `report` receives the near and the far bytes that are needed, and then the first argument whose
// length is wrong, or -1. No task is run if a length is wrong or the workspace is too small.
extern "C" __global__ void LX_RESIDENT
launch(const __grid_constant__ LX_KERNEL::Arguments arguments, i64 tasks, i64 begin, i64 end,
       char* memory, i64 near_bytes, i64 far_bytes, i64 shared, i64* report) {
  LX_SHARED_MEMORY(block_memory);
  constexpr int teams = Crew::size / Team::size;
  const i64 crews_per_block = blockDim.x / Crew::size, in_block = threadIdx.x / Crew::size;
  const i64 crew = blockIdx.x * crews_per_block + in_block, in_warp = Warp::rank() / Crew::size;
  if (crew > in_warp && begin + crew - in_warp >= end) return;
  Arena near{nullptr, 0, 8}, far{nullptr, 0, 128};
  if (memory) {
    far.base = memory + crew * (shared ? far_bytes : far_bytes + teams * near_bytes);
    near.base = shared ? block_memory + in_block * teams * near_bytes : far.base + far_bytes;
    near.base += team_in_crew() * near_bytes;
  }
  LX_KERNEL kernel(arguments, {near, far, {nullptr, nullptr}});
  const i64 wrong = wrong_length(arguments, tasks);
  if (crew == 0) {
    alone<Crew>([&] {
      report[0] = near.used;
      report[1] = far.used;
      report[2] = wrong;
    });
  }
  if (!memory || wrong >= 0 || near.used > near_bytes || far.used > far_bytes) return;
  kernel.prepare();
  for (i64 task = begin + crew; task - in_warp < end; task += gridDim.x * crews_per_block) {
    if (task < end) kernel.run(task);
    // The crews of a warp start each task together, so that they can share instructions.
    if constexpr (Crew::size < Warp::size) Warp::sync();
  }
}
