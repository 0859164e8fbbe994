// Nearest centre, group sums and the pairwise reduction. There are no headers and no warp intrinsics,
// so bare NVRTC compiles this file and the tests can run it on a CPU. THREADS comes from cuda.py.

#define OTHERS 16        // centres or rows that a thread measures at once, in registers
#define SLOTS 32         // columns in shared memory at once: a warp reads one row's worth
#define BLOCK_SUMS 4096  // group sums that a block can keep in shared memory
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

extern "C" __global__ void nearest(const float* X, long long n, int width, const float* centres, int k,
                                   int* labels, float* distances) {
    const long long base = (long long)blockIdx.x * THREADS;
    const int rows = n - base < THREADS ? (int)(n - base) : THREADS;
    float best = FAR, squared[OTHERS];
    int label = 0;
    for (int first = 0; first < k; first += OTHERS) {
        tile_distances(X + base * width, rows, centres + first * width, k - first, width, first > 0, squared);
#pragma unroll
        for (int j = 0; j < OTHERS; ++j)
            if (first + j < k && squared[j] < best) best = squared[j], label = first + j;
    }
    if ((int)threadIdx.x < rows) labels[base + threadIdx.x] = label, distances[base + threadIdx.x] = best;
}

// A block takes `span` consecutive values. `sums` starts at zero.
template <typename Value>
__device__ void add_groups(const Value* values, long long n, int width, const int* groups, int k,
                           const float* weights, int weighted, int span, double* sums) {
    __shared__ double partial[BLOCK_SUMS];
    const bool fits = (long long)k * width <= BLOCK_SUMS;
    if (fits)
        for (int i = threadIdx.x; i < k * width; i += THREADS) partial[i] = 0.0;
    __syncthreads();
    const long long first = (long long)blockIdx.x * span;
    for (long long i = first + threadIdx.x; i < first + span && i < n * width; i += THREADS) {
        const long long row = i / width, group = groups[row];
        if (group < 0 || group >= k) continue;
        const double term = (double)values[i] * (weighted ? weights[row] : 1.0f);
        atomicAdd((fits ? partial : sums) + group * width + i % width, term);
    }
    __syncthreads();
    if (fits)
        for (int i = threadIdx.x; i < k * width; i += THREADS)
            if (partial[i] != 0.0) atomicAdd(sums + i, partial[i]);
}

extern "C" __global__ void group_sums32(const float* values, long long n, int width, const int* groups, int k,
                                        const float* weights, int weighted, int span, double* sums) {
    add_groups(values, n, width, groups, k, weights, weighted, span, sums);
}

extern "C" __global__ void group_sums64(const double* values, long long n, int width, const int* groups, int k,
                                        const float* weights, int weighted, int span, double* sums) {
    add_groups(values, n, width, groups, k, weights, weighted, span, sums);
}

// A thread takes one query row, and meets every row of X, cluster by cluster.
extern "C" __global__ void pair_reduce(const float* X, int width, const int* starts, int k, const float* radii,
                                       int first, int last, double* sums, double* nearest_other,
                                       double* farthest_own, double* symmetry) {
    const int base = first + blockIdx.x * THREADS, rows = min(THREADS, last - base), row = base + threadIdx.x;
    const float r = row < last ? radii[row] : 0.0f;
    float least = FAR, most = 0.0f, ratio = 1.0f, squared[OTHERS];
    for (int c = 0; c < k; ++c) {
        const bool own = starts[c] <= row && row < starts[c + 1];
        double total = 0.0;
        for (int start = starts[c]; start < starts[c + 1]; start += OTHERS) {
            const int others = starts[c + 1] - start;
            tile_distances(X + (long long)base * width, rows, X + (long long)start * width, others, width,
                           start > 0, squared);
            float run = 0.0f;
#pragma unroll
            for (int j = 0; j < OTHERS; ++j) {
                if (j >= others) continue;
                const float d = sqrtf(squared[j]), s = radii[start + j];
                run += d;
                if (own) {
                    most = fmaxf(most, d);
                    ratio = fminf(ratio, (2.0f * (r * r + s * s) - squared[j]) / ((r + s) * (r + s) + 1e-30f));
                } else {
                    least = fminf(least, d);
                }
            }
            total += run;
        }
        if (row < last) sums[(long long)(row - first) * k + c] = total;
    }
    if (row >= last) return;
    nearest_other[row - first] = least;
    farthest_own[row - first] = most;
    symmetry[row - first] = sqrtf(fmaxf(ratio, 0.0f));
}
