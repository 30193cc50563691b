// AR(1)-EGARCH(1,1) with REGRESSORS regressors in the variance, and skewed-t or JOHNSON errors.

#include "likelihood.cuh"

enum Parameter { FIRST, MU, PHI, CONSTANT, ALPHA, GAMMA, BETA, DENSITY, SLOPES = DENSITY + 4 };
constexpr int PARAMETERS = SLOPES + REGRESSORS;

// The penalties of volkernels.densities. Both also give their derivatives in z and in the four constants.
__device__ inline double skewed_t(double z, const double* constants, double& by_z, double* by) {
    const double gap = z - constants[0], weight = gap < 0 ? constants[1] : constants[2], power = constants[3];
    const double base = 1 + weight * gap * gap, logarithm = log(base), pull = power * gap / base;
    by_z = 2 * weight * pull;
    by[0] = -by_z;
    by[1] = gap < 0 ? pull * gap : 0;
    by[2] = gap < 0 ? 0 : pull * gap;
    by[3] = logarithm;
    return power * logarithm;
}

__device__ inline double johnson_su(double z, const double* constants, double& by_z, double* by) {
    const double gap = z - constants[0], stretch = constants[1], nu = constants[2], tau = constants[3];
    const double u = gap * stretch, root = sqrt(1 + u * u), inverse = 1 / root;
    const double angle = copysign(log(fabs(u) + root), u), normal = tau * angle - nu;
    const double by_u = (u * inverse + tau * normal) * inverse;
    by_z = by_u * stretch;
    by[0] = -by_z;
    by[1] = by_u * gap;
    by[2] = -normal;
    by[3] = normal * angle;
    return log(root) + normal * normal / 2;
}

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
        day.loss = h / 2 + (JOHNSON ? johnson_su(z, own + DENSITY, by_z, day.loss_by + DENSITY)
                                    : skewed_t(z, own + DENSITY, by_z, day.loss_by + DENSITY));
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
