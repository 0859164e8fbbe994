// Float64 sums of the rows of each group.
//
// A block takes `span` rows. Its threads backend teams with a thread per column, and each group belongs to one
// team. So no two threads add to the same sum in shared memory, where an atomic add of doubles is a spin loop.
// Atomic adds to global memory are single instructions.

#define BLOCK_SUMS 4096  // group sums that a block can keep in shared memory

// There are `count` groups given, and the values repeat after `n` rows. With `counted`, a last column of
// `sums` adds up the weights. `sums` starts at zero.
template <typename Value>
__device__ void add_groups(const Value* values, long long n, int width, const int* groups, long long count,
                           int k, const float* weights, int weighted, int counted, int span, double* sums) {
    __shared__ double partial[BLOCK_SUMS];
    const int columns = width + counted;
    const bool fits = (long long)k * columns <= BLOCK_SUMS;
    if (fits)
        for (int i = threadIdx.x; i < k * columns; i += THREADS) partial[i] = 0.0;
    __syncthreads();

    const int team_size = min(columns, THREADS);
    const int teams = THREADS / team_size;
    const int team = threadIdx.x / team_size;
    const long long first = (long long)blockIdx.x * span;
    const long long last = first + span < count ? first + span : count;
    long long row = first % n;
    for (long long i = first; i < last; ++i, row = row + 1 == n ? 0 : row + 1) {
        const int group = groups[i];
        if (group < 0 || group >= k || group % teams != team) continue;
        const double weight = weighted ? weights[row] : 1.0f;
        for (int column = threadIdx.x % team_size; column < columns; column += team_size) {
            const double term = column < width ? weight * values[row * width + column] : weight;
            if (fits)
                partial[group * columns + column] += term;
            else
                atomicAdd(sums + (long long)group * columns + column, term);
        }
    }

    __syncthreads();
    if (fits)
        for (int i = threadIdx.x; i < k * columns; i += THREADS)
            if (partial[i] != 0.0) atomicAdd(sums + i, partial[i]);
}

extern "C" __global__ void group_sums32(const float* values, long long n, int width, const int* groups,
                                        long long count, int k, const float* weights, int weighted,
                                        int counted, int span, double* sums) {
    add_groups(values, n, width, groups, count, k, weights, weighted, counted, span, sums);
}

extern "C" __global__ void group_sums64(const double* values, long long n, int width, const int* groups,
                                        long long count, int k, const float* weights, int weighted,
                                        int counted, int span, double* sums) {
    add_groups(values, n, width, groups, count, k, weights, weighted, counted, span, sums);
}
