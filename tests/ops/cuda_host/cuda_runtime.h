// Stands in for the CUDA runtime, so that csrc/cuda compiles and runs on the host unchanged.
// Each CUDA thread is a real thread. Blocks run one after another, and share `static` memory.
#pragma once

#include <pthread.h>

#include <cstddef>
#include <cstring>
#include <deque>
#include <thread>
#include <vector>

#define __global__
#define __device__
#define __host__
#define __shared__ static
#define __launch_bounds__(...)

struct dim3 {
  unsigned x;
  dim3(unsigned x = 1) : x(x) {}
};

inline thread_local dim3 threadIdx, blockIdx, gridDim;

namespace host {

constexpr unsigned kLanes = 32;

class Barrier {
 public:
  explicit Barrier(unsigned threads) { pthread_barrier_init(&barrier_, nullptr, threads); }
  ~Barrier() { pthread_barrier_destroy(&barrier_); }
  void wait() { pthread_barrier_wait(&barrier_); }

 private:
  pthread_barrier_t barrier_;
};

struct Warp {
  Barrier barrier{kLanes};
  char slots[2][kLanes][8];  // two sets used in turn, so that a shuffle needs one barrier
};

inline thread_local Barrier* block;
inline thread_local Warp* warp;
inline thread_local unsigned shuffles;

}  // namespace host

inline void __syncthreads() { host::block->wait(); }

template <class T>
T __ldcs(const T* address) {
  return *address;
}

template <class T>
T __shfl_down_sync(unsigned, T value, unsigned distance) {
  const unsigned lane = threadIdx.x % host::kLanes;
  auto& slots = host::warp->slots[host::shuffles++ % 2];
  std::memcpy(slots[lane], &value, sizeof value);
  host::warp->barrier.wait();
  if (lane + distance < host::kLanes) std::memcpy(&value, slots[lane + distance], sizeof value);
  return value;
}

enum cudaError_t { cudaSuccess, cudaErrorInvalidValue };
using cudaStream_t = void*;
struct cudaFuncAttributes {};

inline const char* cudaGetErrorString(cudaError_t) { return "invalid argument"; }
inline cudaError_t cudaSetDevice(int device) {
  return device == 0 ? cudaSuccess : cudaErrorInvalidValue;
}

template <class Call>
cudaError_t cudaFuncGetAttributes(cudaFuncAttributes*, void (*)(Call)) {
  return cudaSuccess;
}

template <class Call>
cudaError_t cudaLaunchKernel(void (*kernel)(Call), dim3 blocks, dim3 size, void** arguments,
                             std::size_t, cudaStream_t) {
  if (blocks.x == 0 || size.x > 1024 || size.x % host::kLanes != 0) return cudaErrorInvalidValue;
  host::Barrier block(size.x), between_blocks(size.x);
  std::deque<host::Warp> warps(size.x / host::kLanes);
  std::vector<std::thread> threads;
  for (unsigned thread = 0; thread < size.x; ++thread) {
    threads.emplace_back([&, thread] {
      threadIdx = thread;
      gridDim = blocks;
      host::block = &block;
      host::warp = &warps[thread / host::kLanes];
      for (blockIdx = 0; blockIdx.x < blocks.x; ++blockIdx.x) {
        kernel(*static_cast<Call*>(arguments[0]));
        between_blocks.wait();
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  return cudaSuccess;
}
