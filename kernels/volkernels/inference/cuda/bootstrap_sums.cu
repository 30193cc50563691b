// The resampled sums of volkernels.bootstrap. A thread sums one series (x) over the blocks of one draw (y).
// Neighbouring lanes share the draw, so they read one index and then neighbouring entries of a row of `running`.

#include "warp.cuh"

extern "C" __global__ void bootstrap_sums(
    const double* __restrict__ running, i64 days, i64 count,
    const int* __restrict__ start, const int* __restrict__ length, i64 blocks, i64 draws, double* __restrict__ sums) {
    const i64 series = blockIdx.x * blockDim.x + threadIdx.x, draw = blockIdx.y * blockDim.y + threadIdx.y;
    if (series >= count || draw >= draws) return;
    double sum = 0;
#pragma unroll 4
    for (i64 block = 0; block < blocks; block++) {
        const i64 first = start[block * draws + draw], stop = first + length[block * draws + draw];
        sum += running[(stop < days ? stop : stop - days) * count + series] - running[first * count + series];
    }
    sums[draw * count + series] = sum;
}
