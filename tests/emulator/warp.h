// Emulates enough of CUDA to run a kernel on a CPU.
//
// A collective is an operation in which several lanes of a warp take part: a barrier, a shuffle or
// a ballot. Each lane is a fiber that runs to its next collective, and waits there for the other
// lanes of the mask.
//
// ThreadSanitizer sees each lane as a thread, and only __syncwarp orders their memory accesses, as
// on a GPU. The emulator's state is hidden from it.
#pragma once
#include <sys/mman.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#if defined(__SANITIZE_THREAD__) && !defined(COUNTING)
#define FINDS_RACES
#include <sanitizer/tsan_interface.h>
#endif
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define LX_FENCE(address, bytes) \
  ((address) ? __asan_poison_memory_region(address, bytes) : void(), bytes)
#endif

#define HIDDEN __attribute__((no_sanitize("thread", "address"), noinline))

#include "counts.h"

#if defined(__x86_64__)
// swapcontext makes a system call each time, which would take most of the run.
extern "C" void swap_stacks(void** from, void* to);
asm(".text\n.globl swap_stacks\nswap_stacks:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov %rsi, %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");
struct Context {
  void* top;
  HIDDEN void start(char* stack, size_t bytes, void (*entry)()) {
    void** frame = reinterpret_cast<void**>(stack + bytes) - 8;
    frame[6] = reinterpret_cast<void*>(entry);
    top = frame;
  }
  HIDDEN void leave_for(Context& other) { swap_stacks(&top, other.top); }
};
#else
#include <ucontext.h>
struct Context {
  ucontext_t saved;
  void start(char* stack, size_t bytes, void (*entry)()) {
    getcontext(&saved);
    saved.uc_stack = {stack, 0, bytes};
    makecontext(&saved, entry, 0);
  }
  void leave_for(Context& other) { swapcontext(&saved, &other.saved); }
};
#endif

namespace emulator {

enum Collective { barrier, shuffle, ballot, finished };
constexpr int host = 32;
constexpr unsigned all = 0xffffffffu;
constexpr size_t stack_bytes = 1 << 18;

struct Lane {
  Context context;
  void* fiber;
  long barriers[2];  // These count the barriers of its group, and of the whole warp.
  // These describe the collective at which the lane waits.
  Collective kind;
  unsigned mask;
  int source;
  unsigned long long value, result;
};
inline Lane lane[33];
inline Buffer stacks;
inline unsigned waiting;
inline int block, blocks, first_thread, threads, direction = 1;
inline char *shared_memory, tokens[2][32][2], launch_token;
inline void (*body)();

HIDDEN inline void switch_to(int next) {
  const int from = now;
  now = next;
#if defined(FINDS_RACES)
  __tsan_switch_to_fiber(lane[next].fiber, __tsan_switch_to_fiber_no_sync);
#endif
  lane[from].context.leave_for(lane[next].context);
}

HIDDEN inline void fail() {
  fprintf(stderr, "the lanes of a warp diverged at a collective\n");
  _Exit(3);
}

// Gives each lane of the mask its result and lets it go on. They must all be at the same
// collective.
HIDDEN inline void release(Collective kind, unsigned mask) {
  unsigned votes = 0;
  for (int k = 0; k < 32; ++k) {
    if (!(mask >> k & 1)) continue;
    if (lane[k].kind != kind || lane[k].mask != mask || !(mask >> lane[k].source & 1)) fail();
    votes |= unsigned(lane[k].value & 1) << k;
  }
  for (int k = 0; k < 32; ++k)
    if (mask >> k & 1) lane[k].result = kind == ballot ? votes : lane[lane[k].source].value;
  waiting &= ~mask;
  count_collective(mask);
}

// Waits until every lane of the mask has arrived, and returns this lane's result.
HIDDEN inline unsigned long long meet(Collective kind, unsigned mask, unsigned long long value,
                                      int source) {
  if (!(mask >> now & 1)) fail();
  Lane& self = lane[now];
  self.kind = kind, self.mask = mask, self.value = value, self.source = source;
  waiting |= 1u << now;
  const bool is_last = (waiting & mask) == mask;
  if (is_last) release(kind, mask);
  if (waiting == all) fail();
  int next = (now + direction) & 31;
  while (waiting >> next & 1) next = (next + direction) & 31;
  if (is_last && kind == finished) next = host;
  if (next != now) switch_to(next);
  return self.result;
}

HIDDEN inline void synchronise(unsigned mask) {
#if defined(FINDS_RACES)
  // Two tokens take turns, since a lane may be one barrier ahead.
  char* token = &tokens[mask == all][__builtin_ctz(mask)][lane[now].barriers[mask == all]++ & 1];
  __tsan_release(token);
  meet(barrier, mask, 0, now);
  __tsan_acquire(token);
#else
  meet(barrier, mask, 0, now);
#endif
}

HIDDEN inline void run_lane() {
  body();
#if defined(FINDS_RACES)
  __tsan_release(&launch_token);
#endif
  meet(finished, all, 0, now);
}

HIDDEN inline void run_warp() {
  char* memory = static_cast<char*>(
      mmap(nullptr, 32 * stack_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  stacks = {memory, memory + 32 * stack_bytes, figures};
#if defined(__SANITIZE_ADDRESS__)
  __asan_unpoison_memory_region(memory, 32 * stack_bytes);
#endif
  for (int k = 0; k < 32; ++k) {
    lane[k].barriers[0] = lane[k].barriers[1] = 0;
    lane[k].context.start(memory + k * stack_bytes, stack_bytes, run_lane);
#if defined(FINDS_RACES)
    lane[k].fiber = __tsan_create_fiber(0);
    lane[host].fiber = __tsan_get_current_fiber();
#endif
  }
  switch_to(direction > 0 ? 0 : 31);
#if defined(FINDS_RACES)
  for (int k = 0; k < 32; ++k) __tsan_destroy_fiber(lane[k].fiber);
#endif
  munmap(memory, 32 * stack_bytes);
}

// Runs the blocks and their warps one after another. Shared memory has its exact size, so that
// AddressSanitizer sees an overrun, and it starts as NaN.
HIDDEN inline void run_grid(int grid, int block_threads, size_t shared_bytes, bool reverse,
                            void (*kernel)()) {
  blocks = grid, threads = block_threads, direction = reverse ? -1 : 1, body = kernel;
  for (block = 0; block < blocks; ++block) {
    shared_memory = static_cast<char*>(memset(malloc(shared_bytes), 0xff, shared_bytes));
    buffers[0] = {shared_memory, shared_memory + shared_bytes, shared_accesses};
    for (first_thread = 0; first_thread < threads; first_thread += 32) run_warp();
  }
#if defined(FINDS_RACES)
  __tsan_acquire(&launch_token);
#endif
}

struct Index { unsigned x; };
// Returns threadIdx, blockIdx, blockDim or gridDim, for `which` from 0 to 3.
HIDDEN inline Index read(int which) {
  return {unsigned(which == 0   ? first_thread + now
                   : which == 1 ? block
                   : which == 2 ? threads
                                : blocks)};
}
HIDDEN inline void assume(bool holds) {
  if (holds) return;
  fprintf(stderr, "the kernel assumed what is not so\n");
  _Exit(6);
}
HIDDEN inline bool is_global(const void* address) {
  return !buffers[0].holds(address) && !stacks.holds(address);
}
HIDDEN inline char* shared() { return shared_memory; }

}  // namespace emulator

#define __global__
#define __forceinline__ inline
#define __noinline__
#define __grid_constant__
#define __isGlobal emulator::is_global
#define __builtin_assume emulator::assume
#define threadIdx emulator::read(0)
#define blockIdx emulator::read(1)
#define blockDim emulator::read(2)
#define gridDim emulator::read(3)
#define LX_SHARED_MEMORY(name) char* name = emulator::shared()

inline void __syncwarp(unsigned mask) { emulator::synchronise(mask); }
template <class T> T __shfl_sync(unsigned mask, T x, int from, int width = 32) {
  unsigned long long bits = 0;
  memcpy(&bits, &x, sizeof x);
  const int source = (threadIdx.x & 31) / width * width + from % width;
  bits = emulator::meet(emulator::shuffle, mask, bits, source);
  memcpy(&x, &bits, sizeof x);
  return x;
}
template <class T> T __shfl_xor_sync(unsigned mask, T x, int step) {
  return __shfl_sync(mask, x, (threadIdx.x & 31) ^ step);
}
inline unsigned __ballot_sync(unsigned mask, bool yes) {
  return unsigned(emulator::meet(emulator::ballot, mask, yes, threadIdx.x & 31));
}
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
