// GJR-GARCH(1,1) with errors of DENSITY, which is plain GARCH where UP equals DOWN.

#include "likelihood.cuh"
#include "densities.cuh"

enum Parameter { FIRST, MU, OMEGA, UP, DOWN, BETA, SHAPE, PARAMETERS = SHAPE + CONSTANTS };

extern "C" __global__ void __launch_bounds__(THREADS) garch_likelihood(
    const double* __restrict__ parameters, const i64* __restrict__ bounds, i64 windows, double* __restrict__ results,
    const double* __restrict__ returns) {
    if (own_window() >= windows) return;
    walk<PARAMETERS>(parameters, bounds, results, [=](i64 t, double variance, const double* own) {
        const double error = returns[t] - own[MU], square = error * error, precision = 1 / sqrt(variance);
        const double z = error * precision, response = error < 0 ? own[DOWN] : own[UP];
        Day<PARAMETERS> day = {};
        double by_z;
        day.loss = log(variance) / 2 + penalty(z, own + SHAPE, by_z, day.loss_by + SHAPE);
        day.loss_by_state = (1 - by_z * z) * precision * precision / 2;
        day.loss_by[MU] = -by_z * precision;

        day.following = own[OMEGA] + response * square + own[BETA] * variance;
        day.following_by_state = own[BETA];
        day.following_by[MU] = -2 * response * error;
        day.following_by[OMEGA] = 1;
        day.following_by[UP] = error < 0 ? 0 : square;
        day.following_by[DOWN] = error < 0 ? square : 0;
        day.following_by[BETA] = variance;
        return day;
    });
}
