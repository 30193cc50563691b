// The loop of volkernels.likelihood.walking. A thread walks one window, and carries the derivatives of the state
// forward in registers, so nothing is stored by day. Neighbouring windows read neighbouring days.

#include "warp.cuh"

// A day's loss and the next state, with their derivatives in the state and, holding that fixed, in the parameters.
// Parameter 0 is the first state.
template <int PARAMETERS>
struct Day {
    double loss, loss_by_state, loss_by[PARAMETERS];
    double following, following_by_state, following_by[PARAMETERS];
};

__device__ inline i64 own_window() { return blockIdx.x * (i64)blockDim.x + threadIdx.x; }

// `bounds` holds each window's start and stop. `results` gets its loss, its next day's state, and its gradient.
template <int PARAMETERS, typename Model>
__device__ inline void walk(const double* parameters, const i64* bounds, double* results, Model day_of) {
    double own[PARAMETERS], gradient[PARAMETERS] = {}, state_by[PARAMETERS] = {1};
#pragma unroll
    for (int n = 0; n < PARAMETERS; n++) own[n] = parameters[own_window() * PARAMETERS + n];
    double loss = 0, state = own[0];
    for (i64 t = bounds[2 * own_window()], stop = bounds[2 * own_window() + 1]; t < stop; t++) {
        const Day<PARAMETERS> day = day_of(t, state, own);
        loss += day.loss;
        state = day.following;
#pragma unroll
        for (int n = 0; n < PARAMETERS; n++) {
            gradient[n] += day.loss_by_state * state_by[n] + day.loss_by[n];
            state_by[n] = day.following_by_state * state_by[n] + day.following_by[n];
        }
    }
    results += own_window() * (2 + PARAMETERS);
    results[0] = loss;
    results[1] = state;
#pragma unroll
    for (int n = 0; n < PARAMETERS; n++) results[2 + n] = gradient[n];
}
