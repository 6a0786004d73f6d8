// Runs the CUDA kernels on the CPU, with a thread for each thread of a block and one block at a time.
// It reads launches from standard input and writes their arrays back, so that sanitizers can watch all of it.
#include <barrier>
#include <bit>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <thread>
#include <vector>

struct Index { unsigned x; };
thread_local Index threadIdx, blockIdx;
static std::barrier<> *block_barrier;

#define __global__
#define __device__ static
#define __shared__ static
static void __syncthreads() { block_barrier->arrive_and_wait(); }
static double __longlong_as_double(long long bits) { return std::bit_cast<double>(bits); }
static long long __double_as_longlong(double value) { return std::bit_cast<long long>(value); }

// Relaxed, as CUDA's are: they must not order anything else.
using Word = unsigned long long;
static Word atomicAdd(Word *word, Word value) { return __atomic_fetch_add(word, value, __ATOMIC_RELAXED); }
static Word atomicCAS(Word *word, Word expected, Word value) {
    __atomic_compare_exchange_n(word, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return expected;
}
static Word atomicMin(Word *word, Word value) {
    Word old = __atomic_load_n(word, __ATOMIC_RELAXED);
    for (Word seen; value < old && (seen = atomicCAS(word, old, value)) != old;) old = seen;
    return old;
}

#include "kernels.cu"

// `kind` is NumPy's letter for a 64-bit type, in upper case for an array.
struct Argument { long long kind; std::vector<char> bytes; };

static void require(bool holds, const char *fault) {
    if (!holds) std::fprintf(stderr, "%s\n", fault), std::exit(1);
}

template <class T> T as(Argument &argument) {
    using Element = std::remove_cv_t<std::remove_pointer_t<T>>;
    const char kind = std::is_floating_point_v<Element> ? 'f' : std::is_signed_v<Element> ? 'i' : 'u';
    require(argument.kind == (std::is_pointer_v<T> ? kind - 'a' + 'A' : kind), "an argument has the wrong type");
    if constexpr (std::is_pointer_v<T>) return reinterpret_cast<T>(argument.bytes.data());
    else return *reinterpret_cast<T *>(argument.bytes.data());
}

template <class... Types>
void launch(void (*kernel)(Types...), unsigned blocks, unsigned threads, std::vector<Argument> &arguments) {
    require(arguments.size() == sizeof...(Types), "the wrong number of arguments");
    std::barrier<> within(threads), between(threads);
    block_barrier = &within;
    std::vector<std::jthread> workers;
    for (unsigned thread = 0; thread < threads; thread++)
        workers.emplace_back([&, thread] {
            for (unsigned block = 0; block < blocks; block++) {
                threadIdx.x = thread, blockIdx.x = block;
                auto next = arguments.begin();
                std::apply(kernel, std::tuple<Types...>{as<Types>(*next++)...});
                between.arrive_and_wait();
            }
        });
}

int main() {
    struct { char name[16]; long long blocks, threads, count; } call;
    while (std::fread(&call, sizeof call, 1, stdin)) {
        std::vector<Argument> arguments(call.count);
        for (Argument &argument : arguments) {
            long long head[2];
            require(std::fread(head, sizeof head, 1, stdin), "a short launch");
            argument = {head[0], std::vector<char>(head[1])};
            require(std::fread(argument.bytes.data(), head[1], 1, stdin), "a short or empty argument");
        }
        if (!std::strcmp(call.name, "fill_table")) launch(fill_table, call.blocks, call.threads, arguments);
        else if (!std::strcmp(call.name, "join_tables")) launch(join_tables, call.blocks, call.threads, arguments);
        else if (!std::strcmp(call.name, "join_rows")) launch(join_rows, call.blocks, call.threads, arguments);
        else if (!std::strcmp(call.name, "factor_ties")) launch(factor_ties, call.blocks, call.threads, arguments);
        else if (!std::strcmp(call.name, "solve_ties")) launch(solve_ties, call.blocks, call.threads, arguments);
        else if (!std::strcmp(call.name, "respond_ties")) launch(respond_ties, call.blocks, call.threads, arguments);
        else if (!std::strcmp(call.name, "respond_blocks")) launch(respond_blocks, call.blocks, call.threads, arguments);
        else require(false, "no such kernel");
        for (Argument &argument : arguments) std::fwrite(argument.bytes.data(), argument.bytes.size(), 1, stdout);
        std::fflush(stdout);
    }
}
