// The measures of volkernels.realized. A block sums one day's returns in a single pass.

#include "warp.cuh"

enum Measure { RV, RV_POS, RV_NEG, MEDRV, MEDRQ, BV, TQ, RQ, MEASURES };

extern "C" __global__ void __launch_bounds__(THREADS) realized_measures(
    const double* __restrict__ returns, const i64* __restrict__ counts, i64 slots, double* __restrict__ measures) {
    __shared__ double by_warp[THREADS / WARP][MEASURES];
    const double* day = returns + blockIdx.x * slots;
    const i64 count = counts[blockIdx.x];
    double sum[MEASURES] = {};
    for (i64 i = threadIdx.x; i < count; i += THREADS) {
        const double square = day[i] * day[i];
        sum[RV] += square;
        sum[RV_POS] += day[i] > 0 ? square : 0;
        sum[RV_NEG] += day[i] < 0 ? square : 0;
        sum[RQ] += square * square;
        if (i + 2 >= count) continue;
        const double middle = day[i + 1] * day[i + 1], after = day[i + 2] * day[i + 2];
        const double median = fmax(fmin(square, middle), fmin(fmax(square, middle), after));
        const double pair = fabs(day[i] * day[i + 2]);
        sum[MEDRV] += median;
        sum[MEDRQ] += median * median;
        sum[BV] += pair;
        if (i + 4 >= count) continue;
        const double triple = pair * fabs(day[i + 4]);
        sum[TQ] += triple * cbrt(triple);
    }
#pragma unroll
    for (int measure = 0; measure < MEASURES; measure++) {
        const double total = warp_sum(sum[measure]);
        if (lane() == 0) by_warp[threadIdx.x / WARP][measure] = total;
    }
    __syncthreads();
    if (threadIdx.x >= MEASURES) return;

    const int measure = threadIdx.x;
    const double n = count;
    const int lost[MEASURES] = {0, 0, 0, 2, 2, 2, 4, 0};
    const double scale[MEASURES] = {1, 1, 1, MEDRV_SCALE, MEDRQ_SCALE * n, BIPOWER_SCALE, TRIPOWER_SCALE * n, n / 3};
    double total = 0;
    for (int warp = 0; warp < THREADS / WARP; warp++) total += by_warp[warp][measure];
    measures[measure * (i64)gridDim.x + blockIdx.x] =
        count > lost[measure] ? scale[measure] * total * (n / (n - lost[measure])) : not_a_number();
}
