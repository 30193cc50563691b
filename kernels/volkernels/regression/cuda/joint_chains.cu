// The joint VaR and ES regressions of volkernels.joint_regression. A block is one warp, and fits one chain of windows.
// ES coefficients are those of the ES less the window's maximum, and are spread over the lanes.

#include "simplex.cuh"

struct Shortfall {
    Table hessian;
    double es[WIDTH], gradient[WIDTH];
};

struct Terms {
    double reciprocal, ratio;  // 1 / e and a / e
};

__device__ inline Terms terms(const Problem& problem, const double* es, double highest, int row, const double* x) {
    const double var = dot(x, problem.vertex.coefficients), reciprocal = 1 / dot(x, es);
    return {reciprocal, (var - highest - fmax(var - problem.rows.y[row], 0.0) / problem.level) * reciprocal};
}

// NaN where the ES of some row that counts is not below the maximum.
__device__ inline double gradient(const Problem& problem, const double* es, double highest) {
    double x[WIDTH], sum[WIDTH] = {};
    for (int row = problem.start + lane(); row < problem.stop; row += WARP) {
        const double weight = problem.rows.weight[row];
        if (!(weight > 0)) continue;
        problem.read(row, x);
        const Terms own = terms(problem, es, highest, row, x);
        const double slope = own.reciprocal < 0 ? weight * (1 - own.ratio) * own.reciprocal : not_a_number();
#pragma unroll
        for (int j = 0; j < WIDTH; j++) sum[j] += slope * x[j];
    }
    return spread_sum(sum) / (problem.stop - problem.start);
}

// One pass keeps the rows' curvatures, and one for each regressor then sums a row of the Hessian in registers.
__device__ inline void invert_hessian(const Problem& problem, Shortfall& shared, double highest, bool active) {
    double x[WIDTH];
    double* curvature = problem.scratch.gain;
    for (int row = problem.start + lane(); row < problem.stop; row += WARP) {
        problem.read(row, x);
        const Terms own = terms(problem, shared.es, highest, row, x);
        const double weight = problem.rows.weight[row], bend = fmax(2 * own.ratio - 1, LEAST_CURVATURE);
        curvature[row - problem.start] = weight > 0 ? weight * bend * own.reciprocal * own.reciprocal : 0;
    }
    for (int i = 0; i < WIDTH; i++) {
        double entry = i == lane();
        if (problem.vertex.basis[i] != EMPTY) {
            double sum[WIDTH] = {};
            for (int row = problem.start + lane(); row < problem.stop; row += WARP) {
                problem.read(row, x);
                const double factor = curvature[row - problem.start] * problem.regressor(row, i);
#pragma unroll
                for (int j = 0; j < WIDTH; j++) sum[j] += factor * x[j];
            }
            entry = active * spread_sum(sum) / (problem.stop - problem.start);
        }
        publish(shared.hessian[i], entry);
    }
    invert(shared.hessian);
}

// Newton's method for the ES given the VaR, from `es` or else from `flat`. A Hessian is kept for as long as it serves.
__device__ inline bool best_es(const Problem& problem, Shortfall& shared, double highest, double flat, double& es) {
    const bool active = lane() < WIDTH && problem.vertex.basis[lane()] != EMPTY;
    double point = flat, step = active * es - flat, descent = infinity();
    for (int count = 0; count < MOST_STEPS; count++) {
        // A warm start that leads nowhere is given up, so that it has no say in the outcome.
        if (count == WARM_STEPS) point = flat, step = 0, descent = infinity();
        publish(shared.es, point + step);
        const double slope = active * gradient(problem, shared.es, highest);
        if (!(warp_sum(slope * step) < 0.8 * descent)) {
            step /= 2;
            descent /= 2;
            continue;
        }
        point += step;
        publish(shared.gradient, slope);
        const double decrement = warp_sum(slope * solved(shared.hessian, shared.gradient));
        if (!(decrement > 0 && decrement < 0.003 * descent) || count == WARM_STEPS)
            invert_hessian(problem, shared, highest, active);
        step = -solved(shared.hessian, shared.gradient) * active;
        descent = -warp_sum(slope * step);
        if (descent < TOLERANCE * TOLERANCE) {
            es = point + step;
            return true;
        }
    }
    es = point;
    return false;
}

// Each fit's weights lie `weight_stride` after the last one's: 0 for windows, and more for resamples of one window.
extern "C" __global__ void __launch_bounds__(WARP) joint_chains(
    const double* x, const double* y, const double* jittered, const double* weight, const double* tilt, i64 rows,
    const i64* start, const i64* stop, const double* caps, i64 fits, i64 regressors,
    signed char* side, i64* distance, double* gain, i64 room,
    i64 weight_stride, const double* ranges, double level, double* vars, double* shortfalls, signed char* status) {
    __shared__ Vertex vertex;
    __shared__ Shortfall shared;
    const Scratch scratch = Scratch{side, distance, gain}.of_block(room);
    Problem problem{{x, y, jittered, weight, tilt, rows}, scratch, vertex, (int)regressors, level};
    problem.es = shared.es;
    if (lane() < WIDTH)
        for (int j = 0; j < WIDTH; j++) shared.hessian[lane()][WIDTH + j] = 0;

    // What one window's first round leaves to the next one's.
    int first_basis = EMPTY;
    double first_change = 0;
    for (i64 fit = blockIdx.x * fits / gridDim.x; fit < (blockIdx.x + 1) * fits / gridDim.x; fit++) {
        problem.move_to(fit, start, stop, caps);
        problem.rows.weight = weight + fit * weight_stride;
        const double lowest = ranges[2 * fit], highest = ranges[2 * fit + 1];
        // A constant ES is always feasible, and gives the first round equal weights.
        const double flat = lane() ? 0 : lowest < highest ? lowest - highest : -1;
        double es = flat;
        int basis = first_basis;
        bool settled = false, sound = true;
        publish(vertex.basis, basis);
        for (int round = 0; round < MOST_ROUNDS && !settled && sound; round++) {
            publish(shared.es, es);
            sound = optimum(problem);
            bool kept = false;
            for (int slot = 0; slot < WIDTH; slot++) kept |= vertex.basis[slot] == basis;
            const bool repeats = !__ballot_sync(ALL_LANES, lane() < WIDTH && !kept);
            settled = (round && repeats) || lowest == highest;
            basis = vertex.basis[lane() % WIDTH];
            if (!round) es += first_change;
            if (!settled) sound &= best_es(problem, shared, highest, flat, es);
            if (!round) first_basis = basis, first_change = sound && !settled ? es - flat : 0;
        }
        if (lane() < WIDTH) {
            const double var = vertex.coefficients[lane()];
            vars[fit * WIDTH + lane()] = var;
            shortfalls[fit * WIDTH + lane()] = lowest < highest ? es + (lane() ? 0 : highest) : var;
        }
        if (lane() == 0) status[fit] = vertex_status(problem, settled && sound);
    }
}
