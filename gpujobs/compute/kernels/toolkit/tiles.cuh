// Distances from a thread's own rows, which stay in registers, to a tile of other rows in shared memory.

#define OTHERS 16                                      // rows in a tile
#define HELD (WIDTH <= 96 ? (WIDTH + 3) / 4 * 4 : 64)  // columns in registers; a wider row comes in parts

template <int ROWS>
struct OwnRows {
    const float* values[ROWS];
    float x[ROWS][HELD];
    float squared[ROWS][OTHERS];

    __device__ __forceinline__ void take(int number, const float* row) {
        values[number] = row;
        if (WIDTH <= HELD) load(number, 0);
    }

    // Loads a row's columns from `first` on. Columns beyond the row are zero.
    __device__ __forceinline__ void load(int number, int first) {
        const float* row = values[number] + first;
        float* held = x[number];
#pragma unroll
        for (int slot = 0; slot < HELD; slot += 4) {
            if (WIDTH % 4 == 0 && first + slot < WIDTH) {
                const float4 four = *(const float4*)(row + slot);
                held[slot] = four.x, held[slot + 1] = four.y, held[slot + 2] = four.z, held[slot + 3] = four.w;
            } else {
#pragma unroll
                for (int i = slot; i < slot + 4; ++i) held[i] = first + i < WIDTH ? row[i] : 0.0f;
            }
        }
    }

    // Adds these columns' part of the distances to four rows of the tile.
    __device__ __forceinline__ void add_four(const float (*tile)[HELD], int group) {
#pragma unroll
        for (int slot = 0; slot < HELD; ++slot) {
#pragma unroll
            for (int i = 0; i < 4 * ROWS; ++i) {
                const float offset = x[i % ROWS][slot] - tile[group + i / ROWS][slot];
                squared[i % ROWS][group + i / ROWS] += offset * offset;
            }
        }
    }

    // squared[..][j] becomes the squared distance to row j of Y, or to row picks[j] if there are picks. From
    // `others` on, j repeats the last row or is infinite. Every thread of the block must call this, since they
    // load the tile together.
    __device__ __forceinline__ void measure(const float* Y, const int* picks, int others) {
        __shared__ __align__(16) float tile[OTHERS][HELD];
        constexpr int LOADERS = THREADS / OTHERS;  // threads that load one row of the tile
        const int place = threadIdx.x / LOADERS;
        const int other = min(place, others - 1);
        const float* source = Y + (picks ? (long long)picks[other] : other) * WIDTH;
#pragma unroll
        for (int i = 0; i < ROWS * OTHERS; ++i) squared[i % ROWS][i / ROWS] = i / ROWS / 4 * 4 < others ? 0.0f : FAR;

#pragma unroll 1
        for (int first = 0; first < WIDTH; first += HELD) {
            __syncthreads();
#pragma unroll
            for (int start = 0; start < HELD; start += LOADERS) {
                const int slot = start + threadIdx.x % LOADERS;
                if (slot < HELD) tile[place][slot] = first + slot < WIDTH ? source[first + slot] : 0.0f;
            }
#pragma unroll
            for (int number = 0; number < ROWS; ++number)
                if (WIDTH > HELD) load(number, first);
            __syncthreads();
#pragma unroll
            for (int group = 0; group < OTHERS; group += 4)
                if (group < others) add_four(tile, group);
        }
    }
};
