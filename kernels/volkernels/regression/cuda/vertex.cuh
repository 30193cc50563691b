// A plane through as many rows as there are regressors, and the linear algebra that one warp does on it.
// A vector of WIDTH <= 32 numbers lies either in shared memory or spread over the lanes, one entry in each.

#include "warp.cuh"

constexpr int EMPTY = -1;

// The odd length of a row keeps a column's entries in different banks.
typedef double Table[WIDTH][2 * WIDTH + 1];

// In shared memory. volkernels.simplex describes the fields.
struct Vertex {
    int basis[WIDTH];
    Table table;  // its right half is the inverse of the basis rows
    double jittered[WIDTH], y[WIDTH];
    double rising[WIDTH], falling[WIDTH];  // what a slot's own row adds to the slope of the loss
    double plane[WIDTH], coefficients[WIDTH], pull[WIDTH], edge[WIDTH];
    double floor[WIDTH], ceiling[WIDTH];
};
static_assert(2 * sizeof(Vertex) <= 48 * 1024, "a block has room for a vertex and for a Hessian's table");

// Make a spread vector readable by all lanes.
template <typename T>
__device__ inline void publish(T* shared, T entry) {
    __syncwarp();
    if (lane() < WIDTH) shared[lane()] = entry;
    __syncwarp();
}

__device__ inline double dot(const double* first, const double* second) {
    double sum = 0;
#pragma unroll
    for (int j = 0; j < WIDTH; j++) sum += first[j] * second[j];
    return sum;
}

// The sum of all lanes' vectors, spread.
__device__ inline double spread_sum(const double* own) {
    double entry = 0;
#pragma unroll
    for (int j = 0; j < WIDTH; j++) {
        const double sum = warp_sum(own[j]);
        if (j == lane()) entry = sum;
    }
    return entry;
}

// The product of a table's right half and a vector, spread.
__device__ inline double solved(const Table& table, const double* vector) {
    return lane() < WIDTH ? dot(table[lane()] + WIDTH, vector) : 0;
}

// Put the inverse of the table's left half in its right half: Gauss-Jordan with partial pivoting, a lane to a column.
__device__ inline void invert(Table& table) {
    __syncwarp();
    if (lane() < WIDTH)
        for (int j = 0; j < WIDTH; j++) table[lane()][WIDTH + j] = j == lane();
    __syncwarp();
    for (int column = 0; column < WIDTH; column++) {
        int best = column;
        for (int i = column + 1; i < WIDTH; i++)
            if (fabs(table[i][column]) > fabs(table[best][column])) best = i;
        // Columns up to this one are finished with, so no lane writes what another reads.
        for (int k = column + 1 + lane(); k < 2 * WIDTH; k += WARP) {
            const double scaled = table[best][k] / table[best][column];
            table[best][k] = table[column][k];
            for (int i = 0; i < WIDTH; i++) table[i][k] -= table[i == best ? column : i][column] * scaled;
            table[column][k] = scaled;
        }
        __syncwarp();
    }
}
