// Runs CUDA C on a CPU, a block at a time. In a kernel with barriers each thread is a fibre, which runs until
// it must wait. Fibres take turns in rising order in even blocks and falling order in odd ones, so that a
// missing barrier shows.
#include <math.h>
#include <setjmp.h>
#include <stddef.h>
#include <ucontext.h>

#include <algorithm>
#include <cassert>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <functional>
#include <limits>
#include <string>
#include <type_traits>
#include <typeinfo>
#include <utility>
#include <vector>

// The language

#define __global__
#define __device__
#define __host__
#define __constant__
#define __noinline__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))

struct dim3 { unsigned x, y, z; };
struct float2 { float x, y; };
struct alignas(16) float4 { float x, y, z, w; };
struct double2 { double x, y; };
static dim3 threadIdx, blockIdx, blockDim, gridDim;
static constexpr int warpSize = 32;

// The built-in functions

template <typename A, typename B>
using Number = std::enable_if_t<std::is_arithmetic_v<A> && std::is_arithmetic_v<B>, std::common_type_t<A, B>>;

// As on a GPU, a NaN loses to a number.
template <typename A, typename B>
static Number<A, B> min(A a, B b) { return a < b || b != b ? a : b; }
template <typename A, typename B>
static Number<A, B> max(A a, B b) { return a > b || b != b ? a : b; }

template <typename To, typename From>
static To same_bits(From value) {
    To result;
    std::memcpy(&result, &value, sizeof result);
    return result;
}
static float __int_as_float(int value) { return same_bits<float>(value); }
static int __float_as_int(float value) { return same_bits<int>(value); }
static double __longlong_as_double(long long value) { return same_bits<double>(value); }
static long long __double_as_longlong(double value) { return same_bits<long long>(value); }
static double rsqrt(double value) { return 1 / sqrt(value); }
static int __ffs(int value) { return __builtin_ffs(value); }
static int __ffsll(long long value) { return __builtin_ffsll(value); }
static int __popc(unsigned value) { return __builtin_popcount(value); }
static int __popcll(unsigned long long value) { return __builtin_popcountll(value); }
static int __clz(int value) { return value == 0 ? 32 : __builtin_clz(value); }
static unsigned __umulhi(unsigned a, unsigned b) { return uint64_t(a) * b >> 32; }

#define ATOMIC_ADD(Type) \
    static Type atomicAdd(Type* target, Type term) { return std::exchange(*target, *target + term); }
ATOMIC_ADD(int)
ATOMIC_ADD(unsigned)
ATOMIC_ADD(unsigned long long)
ATOMIC_ADD(float)
ATOMIC_ADD(double)

template <typename Type>
static Type atomicCAS(Type* target, Type expected, Type value) {
    return std::exchange(*target, *target == expected ? value : *target);
}

// The fibres

namespace host {

constexpr int MAX_THREADS = 1024;
constexpr int STACK_BYTES = (1 << 15) + 64;  // not a power of two, so that the stacks share no cache sets
enum State { RUNNABLE, AT_WARP_BARRIER, AT_BLOCK_BARRIER, FINISHED };

static std::function<void()> kernel;
static jmp_buf scheduler, fibres[MAX_THREADS];
static State states[MAX_THREADS];
static int current, fibres_made;

static void become(int thread) {
    current = thread;
    if (blockDim.y * blockDim.z == 1)
        threadIdx = {unsigned(thread), 0, 0};
    else
        threadIdx = {thread % blockDim.x, thread / blockDim.x % blockDim.y, thread / blockDim.x / blockDim.y};
}

// Jumps make no system call, as swapcontext would.
__attribute__((noinline)) static void pause(State state) {
    states[current] = state;
    if (!_setjmp(fibres[current])) _longjmp(scheduler, 1);
}

__attribute__((noinline)) static void resume(int thread) {
    become(thread);
    if (!_setjmp(scheduler)) _longjmp(fibres[thread], 1);
}

static void fibre() {
    for (;;) {
        pause(FINISHED);
        kernel();
    }
}

__attribute__((noinline)) static void make_fibre() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {new char[STACK_BYTES], 0, STACK_BYTES};
    makecontext(&context, fibre, 0);
    current = fibres_made++;
    if (!_setjmp(scheduler)) setcontext(&context);
}

// Runs a warp until all its threads have finished or wait for the whole block.
static void run_warp(int first, int count, bool rising) {
    for (bool again = true; again;) {
        again = false;
        for (int lane = 0; lane < count; ++lane) {
            const int thread = first + (rising ? lane : count - 1 - lane);
            if (states[thread] <= AT_WARP_BARRIER) resume(thread);
            again |= states[thread] == AT_WARP_BARRIER;
        }
    }
}

// Returns false if some threads end while others wait at a barrier.
static bool run_block(int threads) {
    while (fibres_made < threads) make_fibre();
    const bool rising = blockIdx.x % 2 == 0;
    const int warps = (threads + warpSize - 1) / warpSize;
    for (;;) {
        std::fill_n(states, threads, RUNNABLE);
        for (int warp = 0; warp < warps; ++warp) {
            const int first = warpSize * (rising ? warp : warps - 1 - warp);
            run_warp(first, std::min(warpSize, threads - first), rising);
        }
        if (const int finished = std::count(states, states + threads, FINISHED)) return finished == threads;
    }
}

template <typename Call>
static bool run_grid(const unsigned* sizes, bool has_barriers, Call call) {
    gridDim = {sizes[0], sizes[1], sizes[2]};
    blockDim = {sizes[3], sizes[4], sizes[5]};
    const int threads = blockDim.x * blockDim.y * blockDim.z;
    assert(threads <= MAX_THREADS && gridDim.y < 65536 && gridDim.z < 65536);
    kernel = call;
    for (blockIdx.z = 0; blockIdx.z < gridDim.z; ++blockIdx.z)
        for (blockIdx.y = 0; blockIdx.y < gridDim.y; ++blockIdx.y)
            for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
                if (has_barriers && !run_block(threads)) return false;
                for (int thread = 0; !has_barriers && thread < threads; ++thread) {
                    become(thread);
                    call();
                }
            }
    return true;
}

template <typename... Args, size_t... I>
static void call_with(void (*function)(Args...), void** values, std::index_sequence<I...>) {
    function(*static_cast<std::remove_cv_t<Args>*>(values[I])...);
}

template <typename... Args>
static void call_with(void (*function)(Args...), void** values) {
    call_with(function, values, std::index_sequence_for<Args...>{});
}

template <typename... Args>
static const char* signature(void (*)(Args...)) {
    static std::string names;
    names = (std::string() + ... + (std::string(typeid(Args).name()) + " "));
    return names.c_str();
}

}  // namespace host

static void __syncthreads() { host::pause(host::AT_BLOCK_BARRIER); }
static void __syncwarp(unsigned = ~0u) { host::pause(host::AT_WARP_BARRIER); }

template <typename Type>
static Type __shfl_sync(unsigned, Type value, int lane, int = warpSize) {
    static Type offered[host::MAX_THREADS];
    offered[host::current] = value;
    __syncwarp();
    if (lane >= 0 && lane < warpSize) value = offered[host::current / warpSize * warpSize + lane];
    __syncwarp();
    return value;
}
#define SHUFFLE(name, operation)                                                        \
    template <typename Type>                                                            \
    static Type name(unsigned mask, Type value, int delta, int = warpSize) {            \
        return __shfl_sync(mask, value, (host::current % warpSize) operation delta);    \
    }
SHUFFLE(__shfl_xor_sync, ^)
SHUFFLE(__shfl_up_sync, -)
SHUFFLE(__shfl_down_sync, +)

#define EXPORT_KERNEL(name, has_barriers)                                                      \
    extern "C" int launch_##name(const unsigned* sizes, void** values) {                       \
        return host::run_grid(sizes, has_barriers, [=] { host::call_with(name, values); });    \
    }                                                                                          \
    extern "C" const char* signature_##name() { return host::signature(name); }
