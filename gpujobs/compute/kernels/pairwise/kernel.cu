// The pairwise reduction, for several partitions of the same rows. It builds on toolkit/tiles.cuh.
//
// A block takes some queries, a thread each, and one span of all rows. It measures a stretch of that span
// once. Each partition then visits the stretch in the order of its own clusters.
//
// visits   [partition, row]: a row's place in its stretch, plus ENDS_RUN if it is its cluster's last there,
//          plus CLUSTER_UNIT times its cluster. Negative values, for absent rows, come last in a stretch.
// clusters [partition, row]: numbered through all partitions, and -1 for an absent row
// sums     [span, cluster, query]: starts at zero
// extremes [span, partition, 3, query]: the nearest other, minus the farthest own, and the squared symmetry

extern "C" __global__ void pair_reduce(long long first_block, const float* X, int n, int span, int partitions,
                                       int n_clusters, const int* visits, const int* clusters,
                                       const float* radii, int first, int queries, double* sums,
                                       float* extremes) {
    __shared__ float distances[STRETCH][THREADS];  // a thread uses only its own column
    const int spans = (n + span - 1) / span;
    const long long part = BLOCK % spans;
    const int query = BLOCK / spans * THREADS + threadIdx.x;
    const long long row = first + min(query, queries - 1);
    const long long stop = min((part + 1) * span, (long long)n);
    const long long length = (n + STRETCH - 1LL) / STRETCH * STRETCH;
    OwnRows<1> measured;
    measured.take(0, X + row * WIDTH);
    sums += part * n_clusters * queries + query;

    for (long long start = part * span; start < stop; start += STRETCH) {
#pragma unroll 1
        for (int place = 0; place < STRETCH && start + place < stop; place += OTHERS) {
            measured.measure(X + (start + place) * WIDTH, nullptr, stop - start - place);
#pragma unroll
            for (int j = 0; j < OTHERS; ++j) distances[place + j][threadIdx.x] = sqrtf(measured.squared[0][j]);
        }
        for (int partition = 0; query < queries && partition < partitions; ++partition) {
            const int own = clusters[partition * length + row];
            const float r = radii[partition * length + row];
            float* kept = extremes + (part * partitions + partition) * 3 * queries + query;
            float least = FAR, most = 0.0f, ratio = 1.0f, run = 0.0f;
            if (start > part * span) least = kept[0], most = -kept[queries], ratio = kept[2 * queries];
            for (int j = 0; own >= 0 && j < STRETCH; ++j) {
                const int visit = visits[partition * length + start + j];
                if (visit < 0) break;
                const int cluster = visit / CLUSTER_UNIT, place = visit % STRETCH;
                const float d = distances[place][threadIdx.x];
                if (cluster == own) {
                    const float s = radii[partition * length + start + place];
                    const float mirrored = 2.0f * (r * r + s * s) - d * d, both = (r + s) * (r + s) + 1e-30f;
                    if (mirrored < ratio * both) ratio = mirrored / both;
                    most = fmaxf(most, d);
                } else {
                    least = fminf(least, d);
                }
                run += d;
                if (visit & ENDS_RUN) {
                    add_to_own(sums + (long long)cluster * queries, run);
                    run = 0.0f;
                }
            }
            kept[0] = least, kept[queries] = -most, kept[2 * queries] = ratio;
        }
    }
}
