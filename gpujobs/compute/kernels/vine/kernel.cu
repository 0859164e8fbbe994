// The C-vine log density, a thread per row. The capital names come from table.py.

__device__ double clip(double x, double low, double high) { return fmin(fmax(x, low), high); }

__device__ double chebyshev(const double* series, double t) {
    double last = 0.0, before = 0.0;
    for (int term = TERMS - 1; term > 0; --term) {
        const double next = 2.0 * t * last + series[term] - before;
        before = last, last = next;
    }
    return t * last + series[0] - before;
}

__device__ double quantile(const double* pair, double u) {
    const double logit = log(u / (1.0 - u));
    return logit * chebyshev(pair + QUANTILE, 2.0 * (sqrt(fabs(logit) + 2.0) - ROOT_LOW) / (ROOT_HIGH - ROOT_LOW) - 1.0);
}

__device__ double cdf(const double* pair, double r) {
    r = clip(r, -REACH, REACH);
    return 1.0 / (1.0 + exp(-r * chebyshev(pair + CDF, 2.0 * fabs(r) / REACH - 1.0)));
}

// Returns log c(u, v), and sets h to P(V <= v | u).
__device__ double pair_copula(const double* pair, double u, double v, double& h) {
    const double theta = pair[THETA], nu = pair[NU];
    switch ((int)pair[FAMILY]) {
        case GAUSSIAN: {
            const double y = quantile(pair, v), w = (y - theta * quantile(pair, u)) / sqrt(1.0 - theta * theta);
            h = cdf(pair, w);
            return pair[CONSTANT] + 0.5 * (y * y - w * w);
        }
        case STUDENT: {
            const double r = quantile(pair, u), s = quantile(pair, v), log_x = r * r / nu, log_y = s * s / nu;
            const double gap = copysign(sqrt(expm1(log_y)), s) - theta * copysign(sqrt(expm1(log_x)), r);
            const double log_w = log1p(gap * gap / (exp(log_x) * (1.0 - theta * theta)));
            h = cdf(pair, copysign(sqrt((nu + 1.0) * log_w), gap));
            return pair[CONSTANT] + 0.5 * ((nu + 1.0) * log_y - (nu + 2.0) * log_w - log_x);
        }
        case CLAYTON: {
            const double a = -theta * log(u), b = -theta * log(v), excess = log1p(expm1(b) * exp(-a));
            h = exp(-(1.0 + 1.0 / theta) * excess);
            return log1p(theta) + (1.0 + 1.0 / theta) * (b - excess) - a - excess;
        }
        case GUMBEL: {
            const double x = -log(u), y = -log(v), log_x = log(x), log_y = log(y);
            const double excess = fmax(log_y - log_x, 0.0) + log1p(exp(-theta * fabs(log_x - log_y))) / theta;
            const double log_a = log_x + excess, log_h = -x * expm1(excess) - (theta - 1.0) * excess;
            h = exp(log_h);
            return log_h + y + (theta - 1.0) * log_y - theta * log_a + log(exp(log_a) + (theta - 1.0));
        }
        default: {
            const double part = -exp(-theta * u) * expm1(-theta * v);
            const double whole = part - exp(-theta * v) * expm1(-theta * (1.0 - v));
            h = part / whole;
            return log(-theta * expm1(-theta) / (whole * whole)) - theta * (u + v);
        }
    }
}

// Returns the log density of one row, whose d values lie `stride` apart, and leaves their conditional
// probabilities in their place. A warp's threads read the same values of the table.
__device__ double vine_row(double* U, long long stride, int d, const double* table) {
    double sum = 0.0;
    const double* pair = table;
#pragma unroll 1
    for (int root = 0; root < d - 1; ++root) {
        const double u = clip(U[root * stride], EDGE, 1.0 - EDGE);
#pragma unroll 1
        for (int other = root + 1; other < d; ++other, pair += COLUMNS) {
            if (pair[FAMILY] == INDEP) continue;
            const double v = clip(U[other * stride], EDGE, 1.0 - EDGE);
            double h;
            const double log_c = pair_copula(pair, pair[FLIP_ROOT] ? 1.0 - u : u, pair[FLIP_OTHER] ? 1.0 - v : v, h);
            sum += fmax(log_c, MIN_LOG);
            U[other * stride] = pair[FLIP_OTHER] ? 1.0 - h : h;
        }
    }
    return sum;
}

// U is [variable, row].
extern "C" __global__ void vine_log_density(long long first_block, double* U, long long n, int d,
                                            const double* table, double* total) {
    const long long row = THREAD;
    if (row < n) total[row] = vine_row(U + row, n, d, table);
}
