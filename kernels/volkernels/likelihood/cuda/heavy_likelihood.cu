// One equation of HEAVY. A day holds the value that is explained and the measure that drives it.

#include "likelihood.cuh"

enum Parameter { FIRST, OMEGA, ALPHA, BETA, PARAMETERS };

extern "C" __global__ void __launch_bounds__(THREADS) heavy_likelihood(
    const double* __restrict__ parameters, const i64* __restrict__ bounds, i64 windows, double* __restrict__ results,
    const double* __restrict__ days) {
    if (own_window() >= windows) return;
    walk<PARAMETERS>(parameters, bounds, results, [=](i64 t, double variance, const double* own) {
        const double precision = 1 / variance, ratio = days[2 * t] * precision, measure = days[2 * t + 1];
        Day<PARAMETERS> day = {};
        day.loss = (log(variance) + ratio) / 2;
        day.loss_by_state = precision * (1 - ratio) / 2;

        day.following = own[OMEGA] + own[ALPHA] * measure + own[BETA] * variance;
        day.following_by_state = own[BETA];
        day.following_by[OMEGA] = 1;
        day.following_by[ALPHA] = measure;
        day.following_by[BETA] = variance;
        return day;
    });
}
