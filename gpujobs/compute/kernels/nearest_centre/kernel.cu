// The nearest centre, with the sums of a Lloyd step. It builds on toolkit/tiles.cuh.
//
// One grid takes several problems, each with its own rows and centres. A block labels a span of one
// problem's rows, a tile at a time, and then adds that tile to sums of its own: see sums/kernel.cu.

#define COLUMNS (WIDTH + 2)  // of the sums: the rows, their weights and their squared distances
#define TEAM (THREADS / TEAMS)
#define EACH (WIDTH <= 48 ? 2 : 1)  // rows per thread; two share each value that is read of a centre
#define TILE (EACH * THREADS)

struct Problem {
    const float* X;
    const float* weights;  // or null
    long long n, span, first_centre, k;
};

// What the sums need of a tile's rows.
struct __align__(16) Members {
    double weights[TILE];
    unsigned places[TILE];  // of each row's centre among the sums, in bytes
    float extras[2][TILE];  // the last two columns
};

// Adds one column of RUN rows. All values are loaded first, since a load would wait behind a sum.
template <int RUN>
__device__ __forceinline__ void add_run(const float* X, const Members& members, int run, int column, char* sums) {
    const int first = run * RUN;
    float values[RUN];
#pragma unroll
    for (int i = 0; i < RUN; ++i) values[i] = members.extras[column > WIDTH][first + i];
    X += first * WIDTH + column;
#pragma unroll
    for (int i = 0; i < RUN; ++i)
        if (column < WIDTH) values[i] = X[i * WIDTH];
#pragma unroll
    for (int i = 0; i < RUN; ++i)
        add_to_own((double*)(sums + members.places[first + i]), members.weights[first + i] * values[i]);
}

// Each team adds its share of the tile's rows, with a thread for each column.
__device__ __forceinline__ void add_tile(const float* X, const Members& members, int rows, double* sums) {
    constexpr int SHARE = TILE / TEAMS;
    const int first = threadIdx.x / TEAM * SHARE;
    const int stop = min(first + SHARE, rows);
    for (int column = threadIdx.x % TEAM; column < COLUMNS; column += TEAM) {
        char* own = (char*)(sums + column);
        int row = first;
#pragma unroll 1
        for (; row + 16 <= stop; row += 16) add_run<16>(X, members, row / 16, column, own);
#pragma unroll 1
        for (; row < stop; ++row) add_run<1>(X, members, row, column, own);
    }
}

// Each problem has `spans` blocks. `sums` is [span, team, centre of any problem, column] and starts at zero.
// Either it, or `labels` and `distances`, may be null. Those two are for a single problem.
extern "C" __global__ void nearest(long long first_block, const long long* problems, int spans,
                                   const float* centres, int n_centres, int* labels, float* distances,
                                   double* sums) {
    __shared__ Members members;
    const Problem problem = ((const Problem*)problems)[(unsigned)BLOCK / spans];
    const long long span = (unsigned)BLOCK % spans;
    const long long stop = min((span + 1) * problem.span, problem.n);
    const long long part = span * TEAMS + threadIdx.x / TEAM;
    const int k = problem.k;
    centres += problem.first_centre * WIDTH;

    for (long long base = span * problem.span; base < stop; base += TILE) {
        const int rows = min(stop - base, (long long)TILE);
        OwnRows<EACH> own;
        float best[EACH];
        int label[EACH];
#pragma unroll
        for (int i = 0; i < EACH; ++i) {
            own.take(i, problem.X + (base + min(i * THREADS + (int)threadIdx.x, rows - 1)) * WIDTH);
            best[i] = FAR, label[i] = 0;
        }
#pragma unroll 1
        for (int first = 0; first < k; first += OTHERS) {
            own.measure(centres + first * WIDTH, nullptr, k - first);
#pragma unroll
            for (int i = 0; i < EACH; ++i) {
#pragma unroll
                for (int j = 0; j < OTHERS; ++j)
                    if (own.squared[i][j] < best[i]) best[i] = own.squared[i][j], label[i] = first + j;
            }
        }
#pragma unroll
        for (int i = 0; i < EACH; ++i) {
            const int place = i * THREADS + threadIdx.x;
            if (place >= rows) continue;
            if (labels) labels[base + place] = label[i], distances[base + place] = best[i];
            members.weights[place] = problem.weights ? problem.weights[base + place] : 1.0f;
            members.places[place] = 8 * COLUMNS * label[i];
            members.extras[0][place] = 1.0f;
            members.extras[1][place] = best[i];
        }
        if (!sums) continue;
        __syncthreads();
        add_tile(problem.X + base * WIDTH, members, rows,
                 sums + (part * n_centres + problem.first_centre) * COLUMNS);
    }
}
