// Runs one kernel on several threads, without the GIL, and lets Ctrl-C stop it.
// Threads last for one launch, so nothing is left behind for a fork to inherit.
#pragma once
#include <nanobind/nanobind.h>

#include <algorithm>
#include <chrono>
#include <future>
#include <system_error>
#include <vector>

#include "dispatch.h"

class Launch {
 public:
  void run(const CompiledKernel& kernel, const void* arguments, long long tasks, int threads) {
    // Many small claims balance uneven tasks. The cap keeps the time between polls short.
    const long long grain = std::clamp(tasks / (64ll * threads), 1ll, 64ll);
    const WorkShare helper{arguments, &next, tasks, grain, &Launch::read_flag, this};
    const WorkShare caller{arguments, &next, tasks, grain, &Launch::poll_signals, this};
    bool complete = false;
    {
      nanobind::gil_scoped_release release;
      std::vector<std::future<bool>> helpers;
      try {
        for (long long k = 1; k < std::min<long long>(threads, tasks); ++k)
          helpers.push_back(std::async(std::launch::async, kernel.work, helper));
      } catch (const std::system_error&) {
        // The threads that did start share the work.
      }
      complete = kernel.work(caller);
      for (auto& result : helpers) {
        while (result.wait_for(interval) != std::future_status::ready) look_for_signals();
        complete |= result.get();
      }
    }
    if (stop) throw nanobind::python_error();
    if (!complete) throw std::bad_alloc();
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds interval{50};
  // Each of these has a cache line to itself, or the caller's polls would slow the helpers' polls.
  alignas(128) std::atomic<long long> next{0};
  alignas(128) std::atomic<bool> stop{false};
  alignas(128) Clock::time_point last_look = Clock::now();
  unsigned polls = 0;

  void look_for_signals() {
    if (stop) return;
    nanobind::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) stop = true;
    last_look = Clock::now();
  }

  // The helper threads poll with this. Only the calling thread asks Python for signals.
  static bool read_flag(void* self) { return static_cast<Launch*>(self)->stop; }

  static bool poll_signals(void* context) {
    Launch& self = *static_cast<Launch*>(context);
    // Reading the clock costs as much as a tenth of a small pack of copies.
    if (++self.polls % 4 == 0 && Clock::now() - self.last_look > interval) self.look_for_signals();
    return self.stop;
  }
};
