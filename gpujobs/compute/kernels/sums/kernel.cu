// Float64 sums of the rows of each group.

#define BLOCK_SUMS 4096  // group sums that a block can keep in shared memory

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
