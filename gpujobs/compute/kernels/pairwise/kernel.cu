// The pairwise reduction. It builds on toolkit/tiles.cuh.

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
