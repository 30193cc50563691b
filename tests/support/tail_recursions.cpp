// The five recursions and their losses, as plain loops, for SciPy to minimise.
//
// Each function runs over r[0..stop), sums its loss from day `start`, and leaves the next day's VaR and ES in `next`.
// `known` holds the level, the first day's VaR and ES, and the mean square.
// A sharpness above 0 smooths the indicator.
#include <cmath>

namespace {
const double REFUSED = 1e12, MOST_PERSISTENCE = 0.9999, LEAST_VAR = 1e-3;

bool persistence(double b) { return 0 <= b && b <= MOST_PERSISTENCE + 1e-12; }

double hit(double r, double v, double sharpness) {
    return sharpness > 0 ? 1 / (1 + std::exp(sharpness * (r - v))) : r <= v;
}

template <class Step>
double fz0(Step step, double v, double e, const double* r, long start, long stop, const double* known, double* next) {
    double total = 0, level = known[0];
    for (long t = 0;; t++) {
        if (t >= start && !(v < LEAST_VAR * known[1] && e <= v)) return REFUSED;
        if (t == stop) break;
        if (t >= start) total += (r[t] <= v ? (r[t] - v) / (level * e) : 0) + v / e + std::log(-e) - 1;
        step(r[t], v, e);
    }
    next[0] = v, next[1] = e;
    return total / (stop - start);
}
}  // namespace

#define LOSS(name) \
    extern "C" double name(const double* p, const double* r, long start, long stop, const double* known, \
                           double sharpness, double* next)

LOSS(caviar_as) {
    if (!persistence(p[1])) return REFUSED;
    double total = 0, level = known[0], v = known[1];
    for (long t = 0;; t++) {
        if (t >= start && !(v < LEAST_VAR * known[1])) return REFUSED;
        if (t == stop) break;
        if (t >= start) total += (r[t] - v) * (level - (r[t] <= v));
        v = p[0] + p[1] * v + (r[t] > 0 ? p[2] : p[3]) * std::fabs(r[t]);
    }
    next[0] = next[1] = v;
    return total / (stop - start);
}

LOSS(caviar_sav) {
    const double tied[] = {p[0], p[1], p[2], p[2]};
    return caviar_as(tied, r, start, stop, known, sharpness, next);
}

LOSS(gas_1f) {
    double beta = p[0], gamma = p[1], a = p[2], b = p[3], k = std::log(known[1] / a), level = known[0];
    if (!persistence(beta) || gamma < 0 || a >= 0) return REFUSED;
    auto step = [&](double y, double& v, double& e) {
        k = beta * k + gamma * (hit(y, v, sharpness) * y / (level * e) - 1);
        double size = std::exp(k);
        v = a * size, e = b * size;
    };
    return fz0(step, known[1], known[1] * b / a, r, start, stop, known, next);
}

LOSS(gas_2f) {
    if (!persistence(p[1]) || !persistence(p[5]) || p[3] < 0 || p[7] < 0) return REFUSED;
    double level = known[0];
    auto step = [&](double y, double& v, double& e) {
        double beyond = hit(y, v, sharpness), s_v = -v * (beyond - level), s_e = beyond * y / level - e;
        v = p[0] + p[1] * v + p[2] * s_v + p[3] * s_e;
        e = p[4] + p[5] * e + p[6] * s_v + p[7] * s_e;
    };
    return fz0(step, known[1], known[2], r, start, stop, known, next);
}

// The long-run variance is fixed, since `a` and `b` carry the scale.
LOSS(garch_fz) {
    double alpha = p[0], beta = p[1], a = p[2], b = p[3], variance = known[1] * known[1] / (a * a);
    if (!persistence(beta) || alpha < 0 || alpha + beta > 1 + 1e-12) return REFUSED;
    double omega = (1 - alpha - beta) * known[3];
    auto step = [&](double y, double& v, double& e) {
        variance = omega + alpha * y * y + beta * variance;
        v = a * std::sqrt(variance), e = b * std::sqrt(variance);
    };
    return fz0(step, a * std::sqrt(variance), b * std::sqrt(variance), r, start, stop, known, next);
}
