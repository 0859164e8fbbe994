// What every kernel starts with. No kernel has an #include or a warp intrinsic, so bare NVRTC compiles each
// and the tests can run it on a CPU. THREADS and WIDTH come from launch.py.

// A grid may take several launches. Each kernel's first parameter says where in the grid its launch starts.
#define BLOCK (first_block + blockIdx.x)
#define THREAD (BLOCK * THREADS + threadIdx.x)
#define FAR __int_as_float(0x7f800000)  // infinity

// Adds to a sum that no other thread touches, so the order of its terms is fixed. The atomic instruction
// is used only because the thread need not wait for it.
__device__ __forceinline__ void add_to_own(double* sum, double term) {
#if __CUDA_ARCH__ >= 600
    atomicAdd(sum, term);
#else
    *sum += term;
#endif
}
