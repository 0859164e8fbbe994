// A mixture's memberships, a thread per row.

extern "C" __global__ void posteriors(long long first_block, const double* log_joint, long long n, int k,
                                      int hard, double* shares, double* log_density, int* clusters) {
    const long long row = THREAD;
    if (row >= n) return;
    log_joint += row * k;
    int cluster = 0;
    for (int c = 1; c < k; ++c)
        if (log_joint[c] > log_joint[cluster]) cluster = c;
    const double top = log_joint[cluster];
    double total = 0.0;
    for (int c = 0; c < k; ++c) total += exp(log_joint[c] - top);
    for (int c = 0; c < k; ++c) shares[row * k + c] = hard ? c == cluster : exp(log_joint[c] - top) / total;
    log_density[row] = top + log(total);
    clusters[row] = cluster;
}
