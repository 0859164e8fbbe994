// A copula mixture's log of weight x density, a thread per row and component. It builds on vine/kernel.cu.
// A block has one component, so its threads take the same branches. WIDTH is the number of variables.

// Returns a margin's log density at x, and sets u to its CDF. margins/definition.py describes the spline.
__device__ double margin_at(const double* margin, double x, double& u) {
    const double median = margin[0], scale = margin[1], start = margin[2], step = margin[3];
    const double* logits = margin + HEADER;
    const double z = (x - median) / scale;
    const double position = (asinh(z) - start) / step;
    const int node = clip(rint(position), 0.0, GRID - 1.0);
    const int before = max(node - 1, 0), after = min(node + 1, GRID - 1);
    const double slope = (logits[after] - logits[before]) / (after - before);
    const double bend = after - before == 2 ? logits[after] - 2.0 * logits[node] + logits[before] : 0.0;
    const double offset = position - node;
    const double turn = bend * offset;
    const double logit = logits[node] + bend / 8.0 + (slope + turn / 2.0) * offset;
    const double odds = exp(-fabs(logit));
    const double likelier = 1.0 / (1.0 + odds);
    u = logit < 0.0 ? odds * likelier : likelier;
    const double density = fmax((slope + turn) * likelier * likelier / sqrt(1.0 + z * z), MIN_SLOPE);
    return log(density) - log(scale * step) - fabs(logit);
}

extern "C" __global__ void mixture_log_joint(long long first_block, const float* scores, long long n, int k,
                                             const double* log_weights, const double* margins,
                                             const double* vines, double* log_joint) {
    const long long component = BLOCK % k;
    const long long row = BLOCK / k * THREADS + threadIdx.x;
    if (row >= n) return;
    double U[WIDTH];
    double total = log_weights[component];
#pragma unroll 1
    for (int variable = 0; variable < WIDTH; ++variable) {
        const double* margin = margins + (component * WIDTH + variable) * (HEADER + GRID);
        total += margin_at(margin, scores[row * WIDTH + variable], U[variable]);
    }
    const double* vine = vines + component * (WIDTH * (WIDTH - 1) / 2) * COLUMNS;
    log_joint[row * k + component] = total + vine_row(U, 1, WIDTH, vine);
}
