// What an entry point includes before its unnamed namespace.
#pragma once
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
