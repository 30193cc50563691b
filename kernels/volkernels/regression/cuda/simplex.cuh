// The simplex method of volkernels.simplex, for one warp. Lane i owns rows i, i + 32, ... of the window, so reads
// coalesce, and no lane touches another's part of the scratch arrays. Every branch around a barrier is uniform.

#include "vertex.cuh"

struct Rows {
    const double *x, *y, *jittered, *weight, *tilt;  // x has the shape (regressors, count)
    i64 count;                                       // a power of two
};

// Room for one window, in global memory.
struct Scratch {
    signed char* side;  // by row: 1 above the plane, -1 below it, and 0 in the basis or without weight
    i64* distance;      // for each row that an edge meets: how far along, with the row's number in the last bits
    double* gain;       // and how much the slope of the loss rises there

    __device__ Scratch of_block(i64 room) const {
        const i64 first = (blockIdx.y * (i64)gridDim.x + blockIdx.x) * room;
        return {side + first, distance + first, gain + first};
    }
};

struct Problem {
    Rows rows;
    Scratch scratch;
    Vertex& vertex;
    int regressors;
    double level;
    int start, stop;
    const double* es;  // if given, each row's weight is divided by minus its fitted value under these coefficients

    __device__ bool holds(int row) const { return start <= row && row < stop; }
    __device__ signed char& side(int row) const { return scratch.side[row - start]; }

    __device__ void move_to(i64 fit, const i64* starts, const i64* stops, const double* caps) {
        start = starts[fit];
        stop = stops[fit];
        const double* own = caps + 2 * WIDTH * fit + lane() % WIDTH;
        publish(vertex.floor, own[0]);
        publish(vertex.ceiling, own[WIDTH]);
    }

    __device__ double regressor(int row, int j) const {
        const double value = rows.x[j * rows.count + row];
        return value > vertex.ceiling[j] ? vertex.ceiling[j] : value < vertex.floor[j] ? vertex.floor[j] : value;
    }

    __device__ void read(int row, double* x) const {
#pragma unroll
        for (int j = 0; j < WIDTH; j++) x[j] = j < regressors ? regressor(row, j) : 0;
    }

    __device__ double weight(int row, const double* x) const {
        return es ? -rows.weight[row] / dot(x, es) : rows.weight[row];
    }
};

// All that follows from the basis rows alone. False if they are singular.
__device__ inline bool factor(const Problem& problem) {
    Vertex& vertex = problem.vertex;
    const int slot = lane(), row = slot < WIDTH ? vertex.basis[slot] : EMPTY;
    __syncwarp();
    if (slot < WIDTH) {
        double x[WIDTH];
        problem.read(max(row, 0), x);
#pragma unroll
        for (int j = 0; j < WIDTH; j++) vertex.table[slot][j] = row == EMPTY ? j == slot : x[j];
        vertex.jittered[slot] = row == EMPTY ? 0 : problem.rows.jittered[row];
        vertex.y[slot] = row == EMPTY ? 0 : problem.rows.y[row];
        const double weight = problem.holds(row) ? problem.weight(row, x) : 0;
        const double level = problem.level - problem.rows.tilt[max(row, 0)];
        vertex.rising[slot] = weight * (1 - level);
        vertex.falling[slot] = weight * level;
    }
    invert(vertex.table);
    publish(vertex.plane, solved(vertex.table, vertex.jittered));
    publish(vertex.coefficients, row == EMPTY ? 0 : solved(vertex.table, vertex.y));
    bool singular = false;
    if (slot < WIDTH)
        for (int j = 0; j < WIDTH; j++) singular |= !(fabs(vertex.table[slot][WIDTH + j]) < SINGULAR);
    return !__ballot_sync(ALL_LANES, singular);
}

// Sum the rows' forces on the plane, having first found their sides if those are stale.
__device__ inline void measure_pull(const Problem& problem, bool stale) {
    Vertex& vertex = problem.vertex;
    double x[WIDTH], pull[WIDTH] = {};
    for (int row = problem.start + lane(); row < problem.stop; row += WARP) {
        problem.read(row, x);
        if (stale) {
            bool idle = !(problem.rows.weight[row] > 0);
            for (int slot = 0; slot < WIDTH; slot++) idle |= vertex.basis[slot] == row;
            problem.side(row) = idle ? 0 : problem.rows.jittered[row] < dot(x, vertex.plane) ? -1 : 1;
        }
        const int side = problem.side(row);
        const double force = side ? problem.weight(row, x) * (problem.level - problem.rows.tilt[row] - (side < 0)) : 0;
#pragma unroll
        for (int j = 0; j < WIDTH; j++) pull[j] += force * x[j];
    }
    publish(vertex.pull, spread_sum(pull));
}

// The least distance by which the gains add up to `needed`, or INFINITY_BITS. This lane's entries lie below `end`.
// A warm pivot stops at one of the first rows. A cold one passes hundreds, so after the first few tries it bisects.
__device__ inline i64 line_search(const Scratch& scratch, int end, i64 nearest, double needed) {
    i64 low = nearest, high = INFINITY_BITS;
    for (int tries = 0; low < high; tries++) {
        const i64 trial = tries < 3 ? low : high == INFINITY_BITS ? high - 1 : low + (high - low) / 2;
        i64 before = 0, after = INFINITY_BITS;
        double gain = 0;
        for (int entry = lane(); entry < end; entry += WARP) {
            const i64 distance = scratch.distance[entry];
            if (distance <= trial) {
                gain += scratch.gain[entry];
                before = max(before, distance);
            } else {
                after = min(after, distance);
            }
        }
        if (warp_sum(gain) >= needed) high = warp_max(before);
        else low = warp_min(after);
    }
    return low;
}

enum class Pivot { MOVED, FILLED, LOST };

// Follow the slot's edge downhill. `push` is the pull along that edge.
__device__ inline Pivot pivot(const Problem& problem, int slot, double push) {
    Vertex& vertex = problem.vertex;
    const int leaving = vertex.basis[slot], direction = push > 0 ? 1 : -1;
    const double slope = (push > 0 ? vertex.rising : vertex.falling)[slot] - fabs(push);
    const double entry = lane() < WIDTH ? direction * vertex.table[lane()][WIDTH + slot] : 0;
    const double negligible = (leaving == EMPTY ? REDUNDANCY : ROUNDING) * warp_max(fabs(entry));
    publish(vertex.edge, entry);

    const i64 row_bits = problem.rows.count - 1;
    i64 nearest = INFINITY_BITS;
    int end = lane();
    for (int row = problem.start + lane(); row < problem.stop; row += WARP) {
        double x[WIDTH], size = ROUNDING;
        problem.read(row, x);
#pragma unroll
        for (int j = 0; j < WIDTH; j++) size += fabs(x[j]);
        const double speed = dot(x, vertex.edge);
        if (!(problem.side(row) * speed > negligible * size)) continue;
        const double along = fabs((problem.rows.jittered[row] - dot(x, vertex.plane)) / speed);
        const i64 distance = (__double_as_longlong(along) & ~row_bits) | row;
        problem.scratch.distance[end] = distance;
        problem.scratch.gain[end] = problem.weight(row, x) * fabs(speed);
        nearest = min(nearest, distance);
        end += WARP;
    }
    // A forced pivot may set out on level ground, and must still reach a row.
    const i64 reached = line_search(problem.scratch, end, warp_min(nearest), fmax(-slope, 1e-300));
    const int entering = reached < INFINITY_BITS ? reached & row_bits : EMPTY;

    if (entering != EMPTY) {
        for (int passed = lane(); passed < end; passed += WARP) {
            const i64 distance = problem.scratch.distance[passed];
            if (distance <= reached) problem.side(distance & row_bits) *= distance < reached ? -1 : 0;
        }
        if (problem.holds(leaving) && (leaving - problem.start) % WARP == lane()) problem.side(leaving) = -direction;
    }
    __syncwarp();
    if (lane() == 0) vertex.basis[slot] = entering;
    __syncwarp();
    if (entering != EMPTY) return leaving == EMPTY ? Pivot::FILLED : Pivot::MOVED;
    // An edge that meets no row is a collinearity. Only its last regressor may be left out, whatever the start.
    const bool last = !__ballot_sync(ALL_LANES, lane() > slot && !(fabs(entry) <= negligible));
    return leaving == EMPTY && last ? Pivot::MOVED : Pivot::LOST;
}

// Go from the vertex's basis to the best one, and say whether it was reached.
__device__ inline bool optimum(const Problem& problem) {
    Vertex& vertex = problem.vertex;
    bool untried = lane() < problem.regressors, stale = true, lost = false;
    for (int step = 0; step < MOST_PIVOTS; step++) {
        if (lost || !factor(problem)) {
            publish(vertex.basis, EMPTY);
            untried = lane() < problem.regressors;
            stale = true;
            lost = false;
            continue;
        }
        measure_pull(problem, stale);

        // Each lane rates its own slot: first those that must be vacated, and then the steepest.
        double push = 0, descent = 0;
        if (lane() < WIDTH) {
            for (int j = 0; j < WIDTH; j++) push += vertex.pull[j] * vertex.table[j][WIDTH + lane()];
            const double rising = vertex.rising[lane()], steeper = fmax(push - rising, -push - vertex.falling[lane()]);
            if (rising > 0) descent = steeper > 1e-13 * rising ? steeper : 0;
            else if (untried || vertex.basis[lane()] != EMPTY) descent = infinity();
        }
        const double steepest = warp_max(descent);
        if (steepest == 0) return true;
        const int slot = __ffs(__ballot_sync(ALL_LANES, descent == steepest)) - 1;
        untried &= lane() != slot;
        const Pivot outcome = pivot(problem, slot, __shfl_sync(ALL_LANES, push, slot));
        stale = outcome == Pivot::FILLED;
        lost = outcome == Pivot::LOST;
    }
    return false;
}

__device__ inline int vertex_status(const Problem& problem, bool converged) {
    int filled = 0;
    for (int slot = 0; slot < WIDTH; slot++) filled += problem.vertex.basis[slot] != EMPTY;
    return !converged ? NOT_CONVERGED : filled < problem.regressors ? COLLINEAR : OK;
}
