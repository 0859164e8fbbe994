// The sums of offsets from the centres, in parts as in sums/kernel.cu.

// `lengths` is [row, 3]: a one, the distance to the row's centre, and the distance to the mean.
extern "C" __global__ void offset_lengths(long long first_block, const float* X, int n, int width,
                                          const int* clusters, const float* centres, const float* mean,
                                          float* lengths) {
    const long long row = THREAD;
    if (row >= n) return;
    const float* centre = centres + (long long)max(clusters[row], 0) * width;
    float to_centre = 0.0f, to_mean = 0.0f;
    for (int slot = 0; slot < width; ++slot) {
        const float value = X[row * width + slot];
        to_centre += (value - centre[slot]) * (value - centre[slot]);
        to_mean += (value - mean[slot]) * (value - mean[slot]);
    }
    lengths[3 * row] = 1.0f;
    lengths[3 * row + 1] = sqrtf(to_centre);
    lengths[3 * row + 2] = sqrtf(to_mean);
}

// `sums` is [part, cluster, 3, slot]: the offsets, their squares and their directions. It starts at zero.
extern "C" __global__ void offset_sums(long long first_block, const float* X, int n, int width,
                                       const int* clusters, const float* centres, int k, const float* lengths,
                                       int parts, double* sums) {
    const long long part = THREAD / width;
    const int slot = THREAD % width;
    if (part >= parts) return;
    for (long long row = part; row < n; row += parts) {
        const long long cluster = clusters[row];
        if (cluster < 0) continue;
        const float offset = X[row * width + slot] - centres[cluster * width + slot];
        double* own = sums + (part * k + cluster) * 3 * width + slot;
        add_to_own(own, offset);
        add_to_own(own + width, offset * offset);
        add_to_own(own + 2 * width, offset / fmaxf(lengths[3 * row + 1], 1e-30f));
    }
}
