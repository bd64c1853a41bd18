// Runs one launch of the kernel LX_KERNEL, whose text is in kernel.cu.
//
// Standard input holds 64-bit words: blocks, threads, shared bytes, whether to run the lanes in
// reverse, the count of parameter words, those words, and the count of buffers. Each buffer is
// the index of the word that points to it, its size, and its bytes. Buffers get allocations of
// their exact size, and go back on standard output. The figures of counts.h follow them.
#include <vector>

#include "warp.h"
// The emulation must come before the kernel.
#include "kernel.cu"

static std::vector<i64> words;

template <class Arguments, class... Rest> static void call(void (*kernel)(Arguments, Rest...)) {
  const size_t struct_words = sizeof(Arguments) / 8;
  if (words.size() != struct_words + sizeof...(Rest)) _Exit(4);
  Arguments arguments;
  memcpy(&arguments, words.data(), sizeof arguments);
  const i64* w = words.data() + struct_words;
  kernel(arguments, w[0], w[1], w[2], reinterpret_cast<char*>(w[3]), w[4], w[5], w[6],
         reinterpret_cast<i64*>(w[7]));
}

static void read_bytes(void* to, size_t bytes) {
  if (fread(to, 1, bytes, stdin) != bytes) _Exit(5);
}

static i64 read_word() {
  i64 word;
  read_bytes(&word, 8);
  return word;
}

int main() {
  const i64 blocks = read_word(), threads = read_word(), shared_bytes = read_word(),
            reverse = read_word();
  words.resize(read_word());
  for (i64& word : words) word = read_word();
  const i64 workspace_word = i64(words.size()) - 5;
  std::vector<std::pair<void*, i64>> buffers(read_word());
  for (auto& [data, bytes] : buffers) {
    const i64 index = read_word();
    bytes = read_word();
    read_bytes(data = malloc(bytes), bytes);
    words[index] = reinterpret_cast<i64>(data);
    const char* const begin = static_cast<char*>(data);
    const auto figure =
        index == workspace_word ? emulator::workspace_accesses : emulator::table_accesses;
    emulator::buffers[emulator::buffer_count++] = {begin, begin + bytes, figure};
  }
  emulator::run_grid(int(blocks), int(threads), shared_bytes, reverse, [] { call(launch); });
  for (auto& [data, bytes] : buffers) {
#if defined(__SANITIZE_ADDRESS__)
    __asan_unpoison_memory_region(data, bytes);  // The workspace holds guard zones.
#endif
    fwrite(data, 1, bytes, stdout);
  }
  fwrite(emulator::counts, sizeof(long), emulator::figures, stdout);
}
