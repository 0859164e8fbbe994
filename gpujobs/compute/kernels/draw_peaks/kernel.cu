// The extremes of sums of drawn series.
//
// A team of threads takes one group and draw. It goes through the slots a window at a time, and skips the
// terms that lie outside the window. Its members take the window's slots in turn, so that they read
// neighbouring values. Each keeps its own extremes for every step, and none waits for another.

extern "C" __global__ void draw_peaks(long long first_block, const float* known, const float* limits,
                                      const float* series, int groups, int slots, int draws, const int* first,
                                      const int* stop, const float* floors, const int* source,
                                      const float* scale, const float* shift, const int* step_starts,
                                      const int* group_starts, float* highest, float* lowest, float* beyond) {
    const int member = THREAD % TEAM;
    const int draw = THREAD / TEAM % draws;
    const long long group = THREAD / TEAM / draws;
    if (group >= groups) return;
    const float limit = limits[group];

    for (int window = 0; window < slots; window += TEAM * RUN) {
        float sums[RUN];
#pragma unroll
        for (int i = 0; i < RUN; ++i) sums[i] = known[group * slots + min(window + i * TEAM + member, slots - 1)];

        for (long long step = group_starts[group]; step < group_starts[group + 1]; ++step) {
            for (long long term = step_starts[step]; term < step_starts[step + 1]; ++term) {
                const int from = first[term], to = stop[term];
                if (to <= window || from >= window + TEAM * RUN) continue;
                const long long drawn = term * draws + draw;
                const float* values = series + (long long)source[drawn] * slots;
                const float factor = scale[drawn], offset = shift[drawn], bottom = floors[term];
#pragma unroll
                for (int i = 0; i < RUN; ++i) {
                    const int slot = window + i * TEAM + member;
                    if (slot < from || slot >= to) continue;
                    const float value = values[slot] * factor + offset;
                    sums[i] += value < bottom ? bottom : value;
                }
            }
            const long long place = (step * draws + draw) * TEAM + member;
            float high = -FAR, low = FAR, count = 0.0f;
            if (window) high = highest[place], low = lowest[place], count = beyond[place];
#pragma unroll
            for (int i = 0; i < RUN; ++i) {
                if (window + i * TEAM + member >= slots) continue;
                high = fmaxf(high, sums[i]);
                low = fminf(low, sums[i]);
                count += fabsf(sums[i]) > limit;
            }
            highest[place] = high, lowest[place] = low, beyond[place] = count;
        }
    }
}
