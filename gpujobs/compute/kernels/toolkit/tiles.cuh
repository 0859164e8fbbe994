// Distances by tiles, for the kernels that launch.py puts this in front of. No kernel has an #include or a
// warp intrinsic, so bare NVRTC compiles each and the tests can run it on a CPU. THREADS comes from launch.py.

#define OTHERS 16        // centres or rows that a thread measures at once, in registers
#define SLOTS 32         // columns in shared memory at once: a warp reads one row's worth
#define FAR 3.0e38f

// squared[j] becomes the squared distance from this thread's row of X to row j of Y. Every thread of the
// block must call it, since they load the tiles together; `rows` and `others` say how many are real.
__device__ __forceinline__ void tile_distances(const float* X, int rows, const float* Y, int others, int width,
                                               bool same_rows, float* squared) {
    __shared__ float xs[THREADS][SLOTS + 1];  // the spare column avoids bank conflicts
    __shared__ float ys[OTHERS][SLOTS];
#pragma unroll
    for (int j = 0; j < OTHERS; ++j) squared[j] = 0.0f;
    for (int first = 0; first < width; first += SLOTS) {
        const int slots = min(SLOTS, width - first);
        __syncthreads();
        if (!same_rows || width > SLOTS)
            for (int i = threadIdx.x; i < THREADS * slots; i += THREADS)
                xs[i / slots][i % slots] = i / slots < rows ? X[i / slots * width + first + i % slots] : 0.0f;
        for (int i = threadIdx.x; i < OTHERS * slots; i += THREADS)
            ys[i / slots][i % slots] = i / slots < others ? Y[i / slots * width + first + i % slots] : 0.0f;
        __syncthreads();
        for (int slot = 0; slot < slots; ++slot) {
            const float x = xs[threadIdx.x][slot];
#pragma unroll
            for (int j = 0; j < OTHERS; ++j) squared[j] += (x - ys[j][slot]) * (x - ys[j][slot]);
        }
    }
}
