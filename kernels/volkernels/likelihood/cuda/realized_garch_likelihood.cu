// Realized GARCH with errors of DENSITY. A day holds its return and the log of its measure.

#include "likelihood.cuh"
#include "densities.cuh"

enum Parameter { FIRST, MU, OMEGA, BETA, GAMMA, XI, PHI, TAU1, TAU2, WEIGHT, SHAPE, PARAMETERS = SHAPE + 4 };

extern "C" __global__ void __launch_bounds__(THREADS) realized_garch_likelihood(
    const double* __restrict__ parameters, const i64* __restrict__ bounds, i64 windows, double* __restrict__ results,
    const double* __restrict__ days) {
    if (own_window() >= windows) return;
    walk<PARAMETERS>(parameters, bounds, results, [=](i64 t, double h, const double* own) {
        const double precision = exp(-h / 2), z = (days[2 * t] - own[MU]) * precision, x = days[2 * t + 1];
        const double u = x - own[XI] - own[PHI] * h - own[TAU1] * z - own[TAU2] * (z * z - 1), by_xi = -own[WEIGHT] * u;
        Day<PARAMETERS> day = {};
        double by_z;
        day.loss = (h - by_xi * u) / 2 + penalty(z, own + SHAPE, by_z, day.loss_by + SHAPE);
        by_z += by_xi * (own[TAU1] + 2 * own[TAU2] * z);
        day.loss_by_state = (1 - by_z * z) / 2 + by_xi * own[PHI];
        day.loss_by[MU] = -by_z * precision;
        day.loss_by[XI] = by_xi;
        day.loss_by[PHI] = by_xi * h;
        day.loss_by[TAU1] = by_xi * z;
        day.loss_by[TAU2] = by_xi * (z * z - 1);
        day.loss_by[WEIGHT] = u * u / 2;

        day.following = own[OMEGA] + own[BETA] * h + own[GAMMA] * x;
        day.following_by_state = own[BETA];
        day.following_by[OMEGA] = 1;
        day.following_by[BETA] = h;
        day.following_by[GAMMA] = x;
        return day;
    });
}
