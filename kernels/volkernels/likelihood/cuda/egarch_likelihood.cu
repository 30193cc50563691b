// AR(1)-EGARCH(1,1) with REGRESSORS regressors in the variance, and errors of DENSITY.

#include "likelihood.cuh"
#include "densities.cuh"

enum Parameter { FIRST, MU, PHI, CONSTANT, ALPHA, GAMMA, BETA, SHAPE, SLOPES = SHAPE + 4 };
constexpr int PARAMETERS = SLOPES + REGRESSORS;

extern "C" __global__ void __launch_bounds__(THREADS) egarch_likelihood(
    const double* __restrict__ parameters, const i64* __restrict__ bounds, i64 windows, double* __restrict__ results,
    const double* __restrict__ days, const double* __restrict__ caps) {
    if (own_window() >= windows) return;
    const double* floors = caps + own_window() * 2 * REGRESSORS;
    const double* ceilings = floors + REGRESSORS;
    walk<PARAMETERS>(parameters, bounds, results, [=](i64 t, double h, const double* own) {
        const double* row = days + t * (2 + REGRESSORS);
        const double precision = exp(-h / 2), z = (row[0] - own[MU] - own[PHI] * row[1]) * precision;
        const double response = own[ALPHA] + (z < 0 ? -own[GAMMA] : own[GAMMA]);
        Day<PARAMETERS> day = {};
        double by_z;
        day.loss = h / 2 + penalty(z, own + SHAPE, by_z, day.loss_by + SHAPE);
        day.loss_by_state = (1 - by_z * z) / 2;
        day.loss_by[MU] = -by_z * precision;
        day.loss_by[PHI] = day.loss_by[MU] * row[1];

        day.following = own[CONSTANT] + response * z + own[BETA] * h;
        day.following_by_state = own[BETA] - response * z / 2;
        day.following_by[MU] = -response * precision;
        day.following_by[PHI] = day.following_by[MU] * row[1];
        day.following_by[CONSTANT] = 1;
        day.following_by[ALPHA] = z;
        day.following_by[GAMMA] = fabs(z);
        day.following_by[BETA] = h;
#pragma unroll
        for (int n = 0; n < REGRESSORS; n++) {
            day.following_by[SLOPES + n] = fmin(fmax(row[2 + n], floors[n]), ceilings[n]);
            day.following += own[SLOPES + n] * day.following_by[SLOPES + n];
        }
        return day;
    });
}
