// The extremes of sums of drawn series.
//
// A team of threads takes one group and draw, and its members take the slots in turn, so that they read
// neighbouring values. Each keeps its own extremes for every step, and none waits for another.

extern "C" __global__ void draw_peaks(const float* known, const float* limits, const float* series, int groups,
                                      long long slots, int draws, const int* first, const int* stop,
                                      const float* floors, const int* source, const float* scale,
                                      const float* shift, const int* step_starts, const int* group_starts,
                                      float* highest, float* lowest, float* beyond) {
    const long long thread = (long long)blockIdx.x * THREADS + threadIdx.x;
    const int member = thread % TEAM;
    const int draw = thread / TEAM % draws;
    const long long group = thread / TEAM / draws;
    if (group >= groups) return;

    for (long long step = group_starts[group]; step < group_starts[group + 1]; ++step) {
        const long long place = (step * draws + draw) * TEAM + member;
        highest[place] = -3.0e38f;
        lowest[place] = 3.0e38f;
        beyond[place] = 0.0f;
    }
    for (long long slot = member; slot < slots; slot += TEAM) {
        float sum = known[group * slots + slot];
        for (long long step = group_starts[group]; step < group_starts[group + 1]; ++step) {
            for (long long term = step_starts[step]; term < step_starts[step + 1]; ++term) {
                if (slot < first[term] || slot >= stop[term]) continue;
                const long long drawn = term * draws + draw;
                const float value = series[source[drawn] * slots + slot] * scale[drawn] + shift[drawn];
                sum += value < floors[term] ? floors[term] : value;
            }
            const long long place = (step * draws + draw) * TEAM + member;
            if (sum > highest[place]) highest[place] = sum;
            if (sum < lowest[place]) lowest[place] = sum;
            if (sum > limits[group] || sum < -limits[group]) beyond[place] += 1.0f;
        }
    }
}
