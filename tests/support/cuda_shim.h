// Enough of CUDA to run a kernel's own source on the host. Each thread is a fibre, which runs alone until it reaches
// a barrier or a shuffle. A missing barrier therefore shows, when threads take their turns in one order or the other.

#include <math.h>
#include <setjmp.h>
#include <ucontext.h>

#include <cstring>
#include <memory>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __launch_bounds__(threads)
#define __shared__ __attribute__((section("shared_memory"))) static
#define __syncthreads() shim::wait(shim::AT_BLOCK, __LINE__)
#define __syncwarp() shim::wait(shim::AT_WARP, __LINE__)
#define __shfl_sync(mask, value, lane) shim::exchange(value, __LINE__)[lane]
#define __shfl_xor_sync(mask, value, gap) shim::exchange(value, __LINE__)[shim::current % 32 ^ gap]
#define __ballot_sync(mask, vote) shim::ballot(vote, __LINE__)

extern "C" unsigned long long __start_shared_memory[] __attribute__((weak, visibility("hidden")));
extern "C" unsigned long long __stop_shared_memory[] __attribute__((weak, visibility("hidden")));

static struct { unsigned x, y, z; } threadIdx, blockIdx, blockDim, gridDim;

template <typename T> static T min(T a, T b) { return b < a ? b : a; }
template <typename T> static T max(T a, T b) { return a < b ? b : a; }
static int __ffs(unsigned bits) { return __builtin_ffs(bits); }
static double __dadd_rn(volatile double a, volatile double b) { return a + b; }
static double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
static long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }

namespace shim {
namespace {

enum State { AT_WARP, AT_BLOCK, DONE };
constexpr unsigned long long POISON = 0x7ff5a5a57ff5a5a5;  // NaN as a double, and far out of range as an index
constexpr int STACK = 1 << 16;

struct Thread {
    jmp_buf place;
    decltype(threadIdx) index;
    State state;
    int line, turn;
} threads[1024];

jmp_buf scheduler;
int current;
void (*body)();
void** arguments;

__attribute__((noinline)) void jump(jmp_buf from, jmp_buf to) {
    if (!_setjmp(from)) _longjmp(to, 1);
    asm volatile("" ::: "memory");
}

void wait(State state, int line) {
    threads[current].state = state;
    threads[current].line = line;
    jump(threads[current].place, scheduler);
}

// All lanes' values. Two boxes take turns, so that a lane that runs ahead overwrites nothing still unread.
template <typename T> const T* exchange(T value, int line) {
    static T boxes[2][32];
    T* box = boxes[threads[current].turn ^= 1];
    box[current % 32] = value;
    wait(AT_WARP, line);
    return box;
}

unsigned ballot(bool vote, int line) {
    const bool* votes = exchange(vote, line);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; lane++) bits |= unsigned(votes[lane]) << lane;
    return bits;
}

void fibre() {
    for (;;) {
        wait(DONE, 0);
        body();
    }
}

__attribute__((noinline)) void spawn(char* stack) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stack, 0, STACK};
    makecontext(&context, fibre, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

// The line of a barrier at which only some of these threads wait, or 0.
int divergence(int first, int stop) {
    for (int i = first; i < stop; i++)
        if (threads[i].line != threads[first].line) return max(threads[i].line, threads[first].line);
    return 0;
}

int run_block(int count, bool backwards) {
    for (auto* word = __start_shared_memory; word < __stop_shared_memory; word++) *word = POISON;
    do {
        for (int warps = (count + 31) / 32, turn = 0; turn < warps; turn++) {
            const int first = 32 * (backwards ? warps - 1 - turn : turn), stop = min(first + 32, count);
            do {
                for (int i = first; i < stop; i++) {
                    current = backwards ? first + stop - 1 - i : i;
                    threadIdx = threads[current].index;
                    jump(scheduler, threads[current].place);
                }
                if (int line = divergence(first, stop)) return line;
            } while (threads[first].state == AT_WARP);
        }
        if (int line = divergence(0, count)) return line;
    } while (threads[0].state != DONE);
    return 0;
}

int run_grid(const unsigned* shape, bool backwards) {
    gridDim = {shape[0], shape[1], shape[2]};
    blockDim = {shape[3], shape[4], shape[5]};
    const unsigned count = blockDim.x * blockDim.y * blockDim.z, blocks = gridDim.x * gridDim.y * gridDim.z;
    const std::unique_ptr<char[]> stacks(new char[count * STACK]);
    for (unsigned i = 0; i < count; i++) {
        threads[current = i].index = {i % blockDim.x, i / blockDim.x % blockDim.y, i / blockDim.x / blockDim.y};
        threads[i].turn = 0;
        spawn(&stacks[i * STACK]);
    }
    for (unsigned turn = 0; turn < blocks; turn++) {
        const unsigned i = backwards ? blocks - 1 - turn : turn;
        blockIdx = {i % gridDim.x, i / gridDim.x % gridDim.y, i / gridDim.x / gridDim.y};
        if (int line = run_block(count, backwards)) return line;
    }
    return 0;
}

// As the driver does, take each argument from an array of pointers to them.
template <typename... T, std::size_t... I> void call(void (*kernel)(T...), std::index_sequence<I...>) {
    kernel(*static_cast<T*>(arguments[I])...);
}

template <typename... T> void call(void (*kernel)(T...)) { call(kernel, std::index_sequence_for<T...>()); }

// Three letters for a parameter: value, read or written; float or integer; and its bytes.
template <typename T> void describe_one(char*& text) {
    using Element = std::remove_pointer_t<T>;
    *text++ = !std::is_pointer_v<T> ? 'v' : std::is_const_v<Element> ? 'r' : 'w';
    *text++ = std::is_floating_point_v<Element> ? 'f' : 'i';
    *text++ = '0' + sizeof(Element);
}

template <typename... T> void describe(void (*)(T...), char* text) { (describe_one<T>(text), ...); }

}  // namespace
}  // namespace shim

#define EXPORT(kernel)                                                                \
    extern "C" void shim_describe(char* text) { shim::describe(kernel, text); }       \
    extern "C" int shim_launch(const unsigned* shape, void** given, int backwards) {  \
        shim::arguments = given;                                                      \
        shim::body = [] { shim::call(kernel); };                                      \
        return shim::run_grid(shape, backwards);                                      \
    }
