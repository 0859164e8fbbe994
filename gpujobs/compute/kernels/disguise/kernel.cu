// The least disguise effort, a thread per row. definition.py gives the equation, and cpu.py the same steps.
// `columns` is the rows transposed, so that neighbouring threads read neighbouring values.

#define NONE 1.0e300  // the effort of a row that has no cheaper group

struct Line {
    double excess, slope;
};

// g at mu, and its slope there.
__device__ Line excess_at(const float* row, long long n, int width, const double* own, const double* target,
                          double reach, double mu) {
    double size = 0.0, slope = 0.0;
    for (int slot = 0; slot < width; ++slot) {
        const double value = row[slot * n];
        const double toward = target[slot] - value;
        const double moved = value - own[slot] + mu * toward;
        size += fabs(moved);
        slope += moved > 0.0 ? toward : -toward;
    }
    return {size - (1.0 - mu) * reach, slope + reach};
}

__device__ double distance(const float* row, long long n, int width, const double* centre) {
    double sum = 0.0;
    for (int slot = 0; slot < width; ++slot) sum += fabs(row[slot * n] - centre[slot]);
    return sum;
}

extern "C" __global__ void least_disguise(long long first_block, const float* columns, long long n, int width,
                                          const int* groups, const double* centres, const int* cheaper,
                                          double theta, double* efforts, int* targets, int* bests) {
    const long long i = THREAD;
    if (i >= n) return;
    const float* row = columns + i;
    const double* own = centres + (long long)groups[i] * width;
    const double to_own = distance(row, n, width, own);
    double effort = NONE;
    int target = -1, best = -1;
    for (int other = 0; other < cheaper[groups[i]]; ++other) {
        const double* centre = centres + (long long)other * width;
        const double reach = distance(row, n, width, centre);
        double mu = to_own >= reach ? 0.0 : fmin(fmax(effort, best < 0 ? theta : 0.0), 1.0);
        Line line = excess_at(row, n, width, own, centre, reach, mu);
        if (to_own < reach && line.excess < -SETTLED) continue;  // its root lies beyond anything that matters
        for (int step = 0; step < width + 2 && mu > 0.0 && line.excess > SETTLED; ++step) {
            mu = fmax(mu - line.excess / fmax(line.slope, SETTLED), 0.0);
            line = excess_at(row, n, width, own, centre, reach, mu);
        }
        if (mu < effort) effort = mu, target = other;
        if (best < 0 && mu <= theta) best = other;
    }
    efforts[i] = target < 0 ? effort * effort : effort;  // which overflows to infinity
    targets[i] = target;
    bests[i] = best;
}
