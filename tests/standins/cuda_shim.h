// Runs CUDA C on a CPU: a block at a time, with a fibre for each thread. A fibre runs until its next
// barrier, in rising order in even blocks and falling order in odd ones, so a missing barrier shows.
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <string>
#include <typeinfo>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __shared__ static
using std::max;
using std::min;

static struct { unsigned x; } threadIdx, blockIdx;
static ucontext_t scheduler, fibres[THREADS];
static bool finished[THREADS];
static std::function<void()> kernel_call;

static void __syncthreads() { swapcontext(&fibres[threadIdx.x], &scheduler); }
static void atomicAdd(double* target, double term) { *target += term; }
static void fibre() { kernel_call(), finished[threadIdx.x] = true; }

// False if some threads of a block end while others wait at a barrier.
static bool run_block() {
    static std::vector<char> stacks(THREADS << 16);
    for (int t = 0; t < THREADS; ++t) {
        getcontext(&fibres[t]);
        fibres[t].uc_stack = {&stacks[t << 16], 0, 1 << 16}, fibres[t].uc_link = &scheduler, finished[t] = false;
        makecontext(&fibres[t], fibre, 0);
    }
    for (;;) {
        for (int t = 0; t < THREADS; ++t) {
            threadIdx.x = blockIdx.x % 2 ? THREADS - 1 - t : t;
            swapcontext(&scheduler, &fibres[threadIdx.x]);
        }
        if (const int done = std::count(finished, finished + THREADS, true)) return done == THREADS;
    }
}

template <typename... Args, size_t... I>
static bool launch(void (*kernel)(Args...), int blocks, void** values, std::index_sequence<I...>) {
    kernel_call = [=] { kernel(*static_cast<Args*>(values[I])...); };
    for (blockIdx.x = 0; (int)blockIdx.x < blocks; ++blockIdx.x)
        if (!run_block()) return false;
    return true;
}

template <typename... Args>
static bool launch(void (*kernel)(Args...), int blocks, void** values) {
    return launch(kernel, blocks, values, std::index_sequence_for<Args...>{});
}

template <typename... Args>
static const char* signature(void (*)(Args...)) {
    static std::string names;
    return (names = ((std::string(typeid(Args).name()) + " ") + ...)).c_str();
}

#define EXPORT(name)                                                                                   \
    extern "C" int launch_##name(int blocks, void** values) { return launch(name, blocks, values); } \
    extern "C" const char* signature_##name() { return signature(name); }
