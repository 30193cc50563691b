// What the 32 lanes of a warp do together. All of them must call each function, and all get the same answer.

typedef long long i64;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr i64 INFINITY_BITS = 0x7ff0000000000000LL;

// NVRTC has no <math.h>.
__device__ inline double infinity() { return __longlong_as_double(INFINITY_BITS); }
__device__ inline double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }

__device__ inline int lane() { return threadIdx.x % WARP; }

// A plain + might fuse with the product that made `value`, and the lanes would then round differently.
__device__ inline double warp_sum(double value) {
    for (int gap = WARP / 2; gap; gap /= 2) value = __dadd_rn(value, __shfl_xor_sync(ALL_LANES, value, gap));
    return value;
}

template <typename T>
__device__ inline T warp_min(T value) {
    for (int gap = WARP / 2; gap; gap /= 2) value = min(value, __shfl_xor_sync(ALL_LANES, value, gap));
    return value;
}

template <typename T>
__device__ inline T warp_max(T value) {
    return -warp_min(-value);
}
