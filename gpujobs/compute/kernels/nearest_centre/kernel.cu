// The nearest centre, a thread per row. It builds on toolkit/tiles.cuh.
//
// There may be several sets of k centres, as in the restarts of k-means. Each set takes its own blocks and
// its own n labels, which count on from those of the set before.

extern "C" __global__ void nearest(const float* X, long long n, int width, const float* centres, int k,
                                   int* labels, float* distances) {
    const int blocks_per_set = (n + THREADS - 1) / THREADS;
    const int set = blockIdx.x / blocks_per_set;
    const long long base = (long long)(blockIdx.x % blocks_per_set) * THREADS;
    const int rows = n - base < THREADS ? (int)(n - base) : THREADS;
    centres += (long long)set * k * width;
    float best = FAR, squared[OTHERS];
    int label = 0;
    for (int first = 0; first < k; first += OTHERS) {
        tile_distances(X + base * width, rows, centres + first * width, k - first, width, first > 0, squared);
#pragma unroll
        for (int j = 0; j < OTHERS; ++j)
            if (first + j < k && squared[j] < best) best = squared[j], label = first + j;
    }
    if ((int)threadIdx.x < rows) {
        labels[set * n + base + threadIdx.x] = set * k + label;
        distances[set * n + base + threadIdx.x] = best;
    }
}
