// Shares numbered tasks between threads. Each thread takes the next task when it is free, so a
// triangle is balanced as long as the longest tasks come first.
#pragma once

#include <atomic>
#include <system_error>
#include <thread>
#include <vector>

#include "../problem.h"

namespace adrkte {

template <class Task>
void run_tasks(Index count, int threads, const Task& task) {
  if (threads <= 1) {
    for (Index index = 0; index < count; ++index) task(index);
    return;
  }
  std::atomic<Index> next{0};
  const auto work = [&] {
    for (Index index = next++; index < count; index = next++) task(index);
  };
#ifdef _OPENMP
  // These are torch's own threads, which would otherwise spin on the cores that we need.
#pragma omp parallel num_threads(threads)
  work();
#else
  std::vector<std::thread> others;
  others.reserve(threads - 1);
  try {
    for (int thread = 1; thread < threads; ++thread) others.emplace_back(work);
  } catch (const std::system_error&) {
    // The threads that did start finish the work.
  }
  work();
  for (std::thread& other : others) other.join();
#endif
}

}  // namespace adrkte
