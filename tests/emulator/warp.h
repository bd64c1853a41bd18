// Enough of CUDA to run a kernel on a CPU. Each lane of a warp is a fiber that runs to its next
// collective, where it hands over to the next lane.
//
// ThreadSanitizer sees each lane as a thread, and only __syncwarp orders their memory accesses,
// as on a GPU. The emulator's own state is hidden from it.
#pragma once
#include <sys/mman.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#if defined(__SANITIZE_THREAD__)
#include <sanitizer/tsan_interface.h>
#endif
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define LX_FENCE(address, bytes) \
  ((address) ? __asan_poison_memory_region(address, bytes) : void(), bytes)
#endif

#define HIDDEN __attribute__((no_sanitize("thread", "address"), noinline))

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
constexpr size_t stack_bytes = 1 << 18;

struct Lane {
  Context context;
  void* fiber;
  long calls;
  Collective kind[2];  // by the parity of the call, since a lane may be one call ahead
  unsigned long long value[2];
};
inline Lane lane[33];
inline int now = host, block, blocks, first_thread, threads, direction = 1;
inline char *shared_memory, tokens[2], launch_token;
inline void (*body)();

HIDDEN inline void switch_to(int next) {
  const int from = now;
  now = next;
#if defined(__SANITIZE_THREAD__)
  __tsan_switch_to_fiber(lane[next].fiber, __tsan_switch_to_fiber_no_sync);
#endif
  lane[from].context.leave_for(lane[next].context);
}

// Waits until every lane has arrived. Returns the parity under which they left their values.
HIDDEN inline int meet(Collective kind, unsigned long long value) {
  const int parity = lane[now].calls++ & 1, next = (now + direction) & 31;
  const bool last = next == (direction > 0 ? 0 : 31);
  lane[now].kind[parity] = kind;
  lane[now].value[parity] = value;
  for (int k = 0; last && k < 32; ++k) {
    if (lane[k].kind[parity] == kind) continue;
    fprintf(stderr, "the lanes of a warp diverged at a collective\n");
    _Exit(3);
  }
  switch_to(last && kind == finished ? host : next);
  return parity;
}

HIDDEN inline void synchronise() {
#if defined(__SANITIZE_THREAD__)
  char* token = tokens + (lane[now].calls & 1);
  __tsan_release(token);
  meet(barrier, 0);
  __tsan_acquire(token);
#else
  meet(barrier, 0);
#endif
}

HIDDEN inline unsigned long long exchange(unsigned long long value, int from) {
  const int parity = meet(shuffle, value);
  return lane[from].value[parity];
}

HIDDEN inline unsigned vote(bool yes) {
  const int parity = meet(ballot, yes);
  unsigned bits = 0;
  for (int k = 0; k < 32; ++k) bits |= unsigned(lane[k].value[parity]) << k;
  return bits;
}

HIDDEN inline void run_lane() {
  body();
#if defined(__SANITIZE_THREAD__)
  __tsan_release(&launch_token);
#endif
  meet(finished, 0);
}

HIDDEN inline void run_warp() {
  char* stacks = static_cast<char*>(
      mmap(nullptr, 32 * stack_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
#if defined(__SANITIZE_ADDRESS__)
  __asan_unpoison_memory_region(stacks, 32 * stack_bytes);
#endif
  for (int k = 0; k < 32; ++k) {
    lane[k].calls = 0;
    lane[k].context.start(stacks + k * stack_bytes, stack_bytes, run_lane);
#if defined(__SANITIZE_THREAD__)
    lane[k].fiber = __tsan_create_fiber(0);
    lane[host].fiber = __tsan_get_current_fiber();
#endif
  }
  switch_to(direction > 0 ? 0 : 31);
#if defined(__SANITIZE_THREAD__)
  for (int k = 0; k < 32; ++k) __tsan_destroy_fiber(lane[k].fiber);
#endif
  munmap(stacks, 32 * stack_bytes);
}

// Shared memory has its exact size, and starts as NaN.
HIDDEN inline void run_grid(int grid, int block_threads, size_t shared_bytes, bool reverse,
                            void (*kernel)()) {
  blocks = grid, threads = block_threads, direction = reverse ? -1 : 1, body = kernel;
  for (block = 0; block < blocks; ++block) {
    shared_memory = static_cast<char*>(memset(malloc(shared_bytes), 0xff, shared_bytes));
    for (first_thread = 0; first_thread < threads; first_thread += 32) run_warp();
  }
#if defined(__SANITIZE_THREAD__)
  __tsan_acquire(&launch_token);
#endif
}

struct Index { unsigned x; };
HIDDEN inline Index read(int which) {
  return {unsigned(which == 0   ? first_thread + now
                   : which == 1 ? block
                   : which == 2 ? threads
                                : blocks)};
}
HIDDEN inline char* shared() { return shared_memory; }

}  // namespace emulator

#define __global__
#define __forceinline__ inline
#define __noinline__
#define threadIdx emulator::read(0)
#define blockIdx emulator::read(1)
#define blockDim emulator::read(2)
#define gridDim emulator::read(3)
#define LX_SHARED_MEMORY(name) char* name = emulator::shared()

inline void __syncwarp() { emulator::synchronise(); }
template <class T> T __shfl_sync(unsigned, T x, int from) {
  unsigned long long bits = 0;
  memcpy(&bits, &x, sizeof x);
  bits = emulator::exchange(bits, from & 31);
  memcpy(&x, &bits, sizeof x);
  return x;
}
template <class T> T __shfl_xor_sync(unsigned mask, T x, int step) {
  return __shfl_sync(mask, x, (threadIdx.x & 31) ^ step);
}
inline unsigned __ballot_sync(unsigned, bool yes) { return emulator::vote(yes); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
