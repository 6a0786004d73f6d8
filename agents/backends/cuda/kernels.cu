// The kernels. Each runs on a one-dimensional grid of blocks of THREADS threads, and must be compiled
// with --fmad=false: a fused multiply-add rounds differently from the CPU. NVRTC has no math.h.
// A large grid is launched in parts, and `first_block` says where in it a part begins.
typedef long long Int;
typedef unsigned long long Bits;

enum { THREADS = 64, MOST_AXES = 64, LEFT_ROWS = 16, COLUMNS = 16 };

#define INFINITE __longlong_as_double(0x7ff0000000000000LL)
#define UNCLAIMED 0xffffffffffffffffULL

// A unit's table. `layout` holds each axis's lowest level, then each axis's length; `gains` holds the axes'
// gains end to end, with minus infinity in a prohibited zone.
extern "C" __global__ void fill_table(const double *gains, const Int *layout, Int axes, Int ramp_up,
                                      Int ramp_down, double *out, Int cells, Int first_block) {
    __shared__ Int low[MOST_AXES], length[MOST_AXES];
    if (threadIdx.x < axes) {
        low[threadIdx.x] = layout[threadIdx.x];
        length[threadIdx.x] = layout[axes + threadIdx.x];
    }
    __syncthreads();
    const Int cell = (first_block + blockIdx.x) * THREADS + threadIdx.x;
    if (cell >= cells) return;
    Int stride = cells, before = 0;
    double total = 0;
    for (int axis = 0; axis < axes; gains += length[axis++]) {
        stride /= length[axis];
        const Int place = cell / stride % length[axis], level = low[axis] + place;
        if (axis == 0) total = gains[place];
        else total += level - before <= ramp_up && before - level <= ramp_down ? gains[place] : -INFINITE;
        before = level;
    }
    out[cell] = total;
}

// The left row that adds up with `right_row` to `out_row`, or -1. A row is a line along the last axis.
__device__ Int partner_of(const Int *layout, Int axes, Int out_row, Int right_row) {
    const Int *left = layout, *right = layout + axes, *out = layout + 2 * axes, *offset = layout + 3 * axes;
    Int row = 0, stride = 1;
    for (Int axis = axes - 2; axis >= 0; axis--) {
        const Int place = out_row % out[axis] + offset[axis] - right_row % right[axis];
        if (place < 0 || place >= left[axis]) return -1;
        row += place * stride;
        stride *= left[axis];
        out_row /= out[axis];
        right_row /= right[axis];
    }
    return row;
}

// out[k] = the most of left[i] + right[j] over i + j = k + offset. `layout` holds the three shapes, then the
// offsets. A block fills THREADS cells of one output row, from tiles of each pair of rows that meet there.
// It takes the right cells from `begin` up to `end`, and adds to what launches on the earlier cells found.
extern "C" __global__ void join_tables(const double *left, const double *right, double *out, const Int *layout,
                                       Int axes, Int begin, Int end, Int first_block) {
    __shared__ double left_tile[2 * THREADS], right_tile[THREADS];
    __shared__ Int partners[THREADS];
    const int thread = threadIdx.x;
    const Int left_length = layout[axes - 1], right_length = layout[2 * axes - 1], length = layout[3 * axes - 1];
    const Int block = first_block + blockIdx.x, tiles = (length + THREADS - 1) / THREADS, out_row = block / tiles;
    const Int column = block % tiles * THREADS, sum = column + layout[4 * axes - 1];
    // The right columns that meet a left cell anywhere in this tile.
    const Int lowest = sum < left_length ? 0 : sum - left_length + 1;
    const Int past = sum + THREADS < right_length ? sum + THREADS : right_length;
    const Int right_rows = (end + right_length - 1) / right_length;
    double best = begin && column + thread < length ? out[out_row * length + column + thread] : -INFINITE;
    for (Int first_row = begin / right_length; first_row < right_rows; first_row += THREADS) {
        __syncthreads();
        partners[thread] = first_row + thread < right_rows ? partner_of(layout, axes, out_row, first_row + thread) : -1;
        __syncthreads();
        for (int row = 0; row < THREADS; row++) {
            if (partners[row] < 0) continue;
            const double *lefts = left + partners[row] * left_length;
            const Int base = (first_row + row) * right_length;
            const Int start = begin - base > lowest ? begin - base : lowest, stop = end - base < past ? end - base : past;
            const double *rights = right + base;
            for (Int first = start; first < stop; first += THREADS) {
                const int count = stop - first < THREADS ? stop - first : THREADS;
                if (thread < count) right_tile[thread] = rights[first + thread];
                for (int slot = thread; slot < 2 * THREADS; slot += THREADS) {
                    const Int place = sum - first - THREADS + slot;
                    left_tile[slot] = place >= 0 && place < left_length ? lefts[place] : -INFINITE;
                }
                __syncthreads();
                for (int j = 0; j < count; j++) {
                    const double value = left_tile[THREADS + thread - j] + right_tile[j];
                    best = value > best ? value : best;
                }
                __syncthreads();
            }
        }
    }
    // Adding zero turns -0.0 into 0.0, as the reference does.
    if (column + thread < length) out[out_row * length + column + thread] = best + 0.0;
}

// Whether a better pair of the same cell has been seen. `claims` holds a cell and its best score per slot.
// A cell that finds its slot taken is never beaten here, so timing changes only how much the host sifts.
__device__ bool beaten(Bits *claims, Int slots, Bits cell, double score) {
    Bits *claim = claims + 2 * ((cell * 0x9E3779B97F4A7C15ULL >> 32) % slots);
    if (cell == UNCLAIMED) return false;
    const Bits owner = atomicCAS(claim, UNCLAIMED, cell);
    if (owner != UNCLAIMED && owner != cell) return false;
    const Bits bits = __double_as_longlong(score + 0.0), rank = bits >> 63 ? ~bits : bits | 1ULL << 63;
    return atomicMin(claim + 1, rank) < rank;
}

// Lists the pairs of rows that may be among a row join's winners. Each side is [column, row]: the cost, the
// deviations, then the bounded sums, for which `bounds` holds (low, high) pairs. A thread takes one right row
// through LEFT_ROWS left rows, which the block shares.
extern "C" __global__ void join_rows(const double *left, const Bits *left_cells, Int left_rows,
                                     const double *right, const Bits *right_cells, Int right_rows,
                                     Int deviations, Int columns, const double *bounds, double threshold,
                                     Bits *claims, Int slots, Bits *count, Int *pairs, double *scores,
                                     Int first_block) {
    __shared__ double tile[COLUMNS][LEFT_ROWS];
    const Int block = first_block + blockIdx.x, tiles = (right_rows + THREADS - 1) / THREADS;
    const Int first = block / tiles * LEFT_ROWS, j = block % tiles * THREADS + threadIdx.x;
    double score[LEFT_ROWS] = {};
    unsigned outside = 0;
    for (Int base = 0; base < columns; base += COLUMNS) {
        __syncthreads();
        for (int slot = threadIdx.x; slot < COLUMNS * LEFT_ROWS; slot += THREADS) {
            const Int column = base + slot / LEFT_ROWS, i = first + slot % LEFT_ROWS;
            tile[slot / LEFT_ROWS][slot % LEFT_ROWS] = column < columns && i < left_rows ? left[column * left_rows + i] : 0;
        }
        __syncthreads();
        for (Int column = base; column < columns && column < base + COLUMNS && j < right_rows; column++) {
            const double theirs = right[column * right_rows + j], *ours = tile[column - base];
            if (column <= deviations) {
#pragma unroll
                for (int i = 0; i < LEFT_ROWS; i++) {
                    const double sum = ours[i] + theirs;
                    score[i] = column ? score[i] + sum * sum : sum;
                }
            } else {
                const double low = bounds[2 * (column - deviations - 1)], high = bounds[2 * (column - deviations) - 1];
#pragma unroll
                for (int i = 0; i < LEFT_ROWS; i++) outside |= (ours[i] + theirs < low || ours[i] + theirs > high) << i;
            }
        }
    }
    if (j >= right_rows) return;
#pragma unroll
    for (int i = 0; i < LEFT_ROWS; i++) {
        if (first + i >= left_rows || outside >> i & 1 || !(score[i] <= threshold && score[i] < INFINITE)) continue;
        if (beaten(claims, slots, left_cells[first + i] + right_cells[j], score[i])) continue;
        const Bits place = atomicAdd(count, 1ULL);
        pairs[place] = (first + i) * right_rows + j;
        scores[place] = score[i];
    }
}

#define INLINE __device__ inline
#include "../newton/ties.h"

// The interior point. A thread takes one device of a port, or one column of the port's response.
#define TIES double *tied, double *equalities, const Int *places, const Int *starts, Int count, Int rows

extern "C" __global__ void factor_ties(TIES, Int devices, double regularisation, Int first_block) {
    const Int device = (first_block + blockIdx.x) * THREADS + threadIdx.x;
    if (device < devices) factor_device({tied, equalities, places, starts, count, rows}, device, regularisation);
}

extern "C" __global__ void solve_ties(TIES, Int devices, Int with_residual, double *force, double *along,
                                      Int first_block) {
    const Int device = (first_block + blockIdx.x) * THREADS + threadIdx.x;
    if (device < devices)
        solve_device({tied, equalities, places, starts, count, rows}, device, with_residual, force, along);
}

extern "C" __global__ void respond_ties(TIES, const Int *steps, const double *injects, Int horizon, Int first,
                                        Int columns, double *work, Int first_block) {
    const Int column = (first_block + blockIdx.x) * THREADS + threadIdx.x;
    if (column < columns)
        respond_columns({tied, equalities, places, starts, count, rows}, steps, injects, horizon, first + column,
                        work + column, columns, 1);
}

extern "C" __global__ void respond_blocks(TIES, const Int *steps, const double *injects, const Int *cuts, Int devices,
                                          Int blocks, double *work, double *out, Int first_block) {
    const Int thread = (first_block + blockIdx.x) * THREADS + threadIdx.x, device = thread / LANES, column = thread % LANES;
    if (device < devices)
        respond_in_blocks({tied, equalities, places, starts, count, rows}, steps, injects, cuts + 3 * device * (blocks + 1),
                          blocks, column, work + column, out + device * blocks * BLOCK_LINES * LANES + column, 1);
}
