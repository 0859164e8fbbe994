// Float64 sums of the rows of each group, in a fixed order.
//
// The rows are dealt out to parts. Each part has its own sums, and a thread for each column, so no two
// threads add to one sum. add_parts then adds the parts up in their order.

// `sums` is [part, group, column], and starts at zero.
template <typename Value>
__device__ void add_groups(long long thread, const Value* values, int n, int width, const int* groups, int k,
                           int parts, double* sums) {
    const long long part = thread / width;
    const int column = thread % width;
    if (part >= parts) return;
    for (long long row = part; row < n; row += parts) {
        const int group = groups[row];
        if (group >= 0 && group < k)
            add_to_own(sums + (part * k + group) * width + column, values[row * width + column]);
    }
}

extern "C" __global__ void group_sums32(long long first_block, const float* values, int n, int width,
                                        const int* groups, int k, int parts, double* sums) {
    add_groups(THREAD, values, n, width, groups, k, parts, sums);
}

extern "C" __global__ void group_sums64(long long first_block, const double* values, int n, int width,
                                        const int* groups, int k, int parts, double* sums) {
    add_groups(THREAD, values, n, width, groups, k, parts, sums);
}

extern "C" __global__ void add_parts(long long first_block, const double* sums, int parts, long long size,
                                     double* totals) {
    const long long place = THREAD;
    if (place >= size) return;
    double total = 0.0;
    for (int part = 0; part < parts; ++part) total += sums[part * size + place];
    totals[place] = total;
}
