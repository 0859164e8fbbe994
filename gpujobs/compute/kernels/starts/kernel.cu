// One step of greedy k-means++ for many starts. It builds on toolkit/tiles.cuh.
//
// drawn  [start, step, trial]: the rows that are tried as the step's centre
// best   [start, step]: the trial that was kept
// least  [start, trial, row]: the squared distance to the nearest centre, if that trial is kept
// masses [start, trial, tile]: the weighted sum of `least` over a tile of rows

struct Start {
    const float* X;
    const float* weights;
    long long n, k, trials;
};

// A block measures one tile of rows against one start's trials.
extern "C" __global__ void try_rows(long long first_block, int step, const long long* starts, int count,
                                    int steps, int trials, int tiles, const int* drawn, const int* best,
                                    float* least, double* masses) {
    __shared__ double terms[OTHERS][THREADS + 1];  // the spare column avoids bank conflicts
    const long long number = BLOCK / tiles, tile = BLOCK % tiles, length = (long long)tiles * THREADS;
    const Start start = ((const Start*)starts)[number];
    if (step >= start.k || tile * THREADS >= start.n) return;
    const long long row = tile * THREADS + threadIdx.x;
    OwnRows<1> own;
    own.take(0, start.X + min(row, start.n - 1) * WIDTH);
    own.measure(start.X, drawn + (number * steps + step) * trials, start.trials);

    least += number * trials * length + row;
    const float before = step ? least[best[number * steps + step - 1] * length] : FAR;
    const double weight = row < start.n ? start.weights[row] : 0.0f;
#pragma unroll
    for (int trial = 0; trial < OTHERS; ++trial) {
        if (trial >= start.trials) continue;
        const float after = fminf(before, own.squared[0][trial]);
        least[trial * length] = after;
        terms[trial][threadIdx.x] = weight * after;
    }
    __syncthreads();
    if (threadIdx.x >= start.trials) return;
    double mass = 0.0;
    for (int i = 0; i < THREADS; ++i) mass += terms[threadIdx.x][i];
    masses[(number * trials + threadIdx.x) * tiles + tile] = mass;
}

// Each of a start's threads finds its best trial, and then draws one row for the next step.
extern "C" __global__ void draw_rows(long long first_block, int step, const long long* starts, int count,
                                     int steps, int trials, int tiles, int* drawn, int* best,
                                     const float* least, const double* masses, const double* uniforms) {
    const long long number = THREAD / trials, trial = THREAD % trials;
    if (number >= count) return;
    const Start start = ((const Start*)starts)[number];
    if (step >= start.k || trial >= start.trials) return;
    const int used_tiles = (start.n + THREADS - 1) / THREADS;
    int kept = 0;
    double total = 0.0;
    for (int other = 0; other < start.trials; ++other) {
        double mass = 0.0;
        for (int tile = 0; tile < used_tiles; ++tile) mass += masses[(number * trials + other) * tiles + tile];
        if (other == 0 || mass < total) total = mass, kept = other;
    }
    if (trial == 0) best[number * steps + step] = kept;
    if (step + 1 == start.k) return;

    masses += (number * trials + kept) * tiles;
    least += (number * trials + kept) * tiles * THREADS;
    double left = uniforms[(number * steps + step) * trials + trial] * total;
    int tile = 0;
    while (tile < used_tiles - 1 && masses[tile] < left) left -= masses[tile++];
    const long long last = min((tile + 1LL) * THREADS, start.n) - 1;
    long long row = (long long)tile * THREADS;
    for (; row < last; ++row) {
        left -= (double)start.weights[row] * least[row];
        if (left <= 0.0) break;
    }
    drawn[(number * steps + step + 1) * trials + trial] = row;
}
