// The penalties of volkernels.likelihood.densities. Each also gives its derivatives in z and in its four constants.

enum Density { NORMAL, SKEWED_T, JOHNSON_SU };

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

// That of the variant's DENSITY.
__device__ inline double penalty(double z, const double* constants, double& by_z, double* by) {
    by_z = z;
    return DENSITY == SKEWED_T     ? skewed_t(z, constants, by_z, by)
           : DENSITY == JOHNSON_SU ? johnson_su(z, constants, by_z, by)
                                   : z * z / 2;
}
