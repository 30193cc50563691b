// Rolling quantile regressions. A block is one warp, and fits one level (y) on one chain of windows (x).

#include "simplex.cuh"

extern "C" __global__ void __launch_bounds__(WARP) quantile_chains(
    const double* x, const double* y, const double* jittered, const double* weight, const double* tilt, i64 rows,
    const i64* start, const i64* stop, const double* caps, i64 fits, i64 regressors,
    signed char* side, i64* distance, double* gain, i64 room,
    const double* levels, double* coefficients, signed char* status) {
    __shared__ Vertex vertex;
    const Scratch scratch = Scratch{side, distance, gain}.of_block(room);
    Problem problem{{x, y, jittered, weight, tilt, rows}, scratch, vertex, (int)regressors, levels[blockIdx.y]};
    publish(vertex.basis, EMPTY);
    for (i64 fit = blockIdx.x * fits / gridDim.x; fit < (blockIdx.x + 1) * fits / gridDim.x; fit++) {
        problem.move_to(fit, start, stop, caps);
        const bool converged = optimum(problem);
        const i64 place = blockIdx.y * fits + fit;
        if (lane() < WIDTH) coefficients[place * WIDTH + lane()] = vertex.coefficients[lane()];
        if (lane() == 0) status[place] = vertex_status(problem, converged);
    }
}
