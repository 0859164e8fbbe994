// The nearest centre, a thread a row. It builds on toolkit/tiles.cuh.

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
