/* The trajectory pass: see trajectories.py, and trajectories_reference.py for the reference.
 * Inner loops run over the levels that receive a sum, so they vectorise without reordering it. */
#include "../kernels.h"

#define CUTOFF 20.0

typedef struct {
    const int64_t *starts;
    const double *levels, *welfare, *ramps, *prices, *weights, *smoothings, *bounds;
    double *best, *scale, *mean, *variance, *covariance, *reduced_cost;
    int64_t trials, units, horizon, steps, lags, size;
} Pass;

/* One unit in one trial. The allowed levels of step t are at [at[t], at[t + 1]) of the work arrays. */
typedef struct {
    double up, down, *scale, *mean, *variance, *regression;
    double *level, *gain, *arrival, *reached, *ahead, *reduced_cost, *mass, *share, *cross;
    int64_t *at, *kept, *source, *queue;
} Unit;

INLINE double portable_exp(double x) {
    double y = (x < -40.0 ? -40.0 : x) * (1.0 / 64);
    double p = 1 + y * (1 + y * (1.0 / 2 + y * (1.0 / 6 + y * (1.0 / 24))));
    p *= p, p *= p, p *= p, p *= p, p *= p;
    return p * p;
}

/* out[i] = the greatest of values[first..end) whose level is in [level[i] - below, level[i] + above]. */
INLINE void window_best(const Unit *u, const double *values, int64_t first, int64_t end, double *out,
                        int64_t from, int64_t to, double below, double above) {
    int64_t head = 0, tail = 0, *queue = u->queue;
    for (int64_t i = from; i < to; i++) {
        for (; first < end && u->level[first] <= u->level[i] + above; first++) {
            while (tail > head && values[queue[tail - 1]] <= values[first]) tail--;
            queue[tail++] = first;
        }
        while (head < tail && u->level[queue[head]] < u->level[i] - below) head++;
        out[i] = head < tail ? values[queue[head]] : -INFINITY;
    }
}

INLINE double max_pass(const Unit *u, int64_t first, int64_t last) {
    const int64_t *at = u->at;
    for (int64_t i = at[first]; i < at[first + 1]; i++) u->arrival[i] = 0;
    for (int64_t t = first; t <= last; t++) {
        if (t > first) window_best(u, u->reached, at[t - 1], at[t], u->arrival, at[t], at[t + 1], u->up, u->down);
        for (int64_t i = at[t]; i < at[t + 1]; i++) u->reached[i] = u->gain[i] + u->arrival[i];
    }
    double best = -INFINITY;
    for (int64_t i = at[last]; i < at[last + 1]; i++) best = u->reached[i] > best ? u->reached[i] : best;
    if (best == -INFINITY) return best;
    for (int64_t i = at[last]; i < at[last + 1]; i++) u->ahead[i] = 0;
    for (int64_t t = last; t >= first; t--) {
        if (t < last) window_best(u, u->ahead, at[t + 1], at[t + 2], u->ahead, at[t], at[t + 1], u->down, u->up);
        for (int64_t i = at[t]; i < at[t + 1]; i++) {
            u->reduced_cost[i] = best - (u->reached[i] + u->ahead[i]);
            u->ahead[i] += u->gain[i];
        }
    }
    return best;
}

/* Moves the levels within the cutoff together, at [kept[t], kept[t + 1]). Returns 0 if a step has none. */
INLINE int keep_likely(const Unit *u, int64_t first, int64_t last, double cutoff) {
    int64_t n = u->kept[first] = u->at[first];
    for (int64_t t = first; t <= last; t++) {
        for (int64_t i = u->at[t]; i < u->at[t + 1]; i++) {
            if (!(u->reduced_cost[i] <= cutoff)) continue;
            u->level[n] = u->level[i], u->arrival[n] = u->arrival[i], u->reached[n] = u->reached[i];
            n++;
        }
        if ((u->kept[t + 1] = n) == u->kept[t]) return 0;
    }
    return 1;
}

INLINE void spread_forward(const Unit *u, int64_t t, double inverse) {
    const int64_t begin = u->kept[t], end = u->kept[t + 1];
    const double *level = u->level, *restrict arrival = u->arrival;
    double *restrict mass = u->mass, total = 0;
    for (int64_t y = begin; y < end; y++) mass[y] = 0;
    for (int64_t x = u->kept[t - 1], from = begin, to = begin; x < begin; x++) {
        while (from < end && level[from] < level[x] - u->down) from++;
        while (to < end && level[to] <= level[x] + u->up) to++;
        const double weight = mass[x], reached = u->reached[x];
        for (int64_t y = from; y < to; y++) mass[y] += weight * portable_exp((reached - arrival[y]) * inverse);
    }
    for (int64_t y = begin; y < end; y++) total += mass[y] += 1e-100;
    for (int64_t y = begin; y < end; y++) mass[y] /= total;
    u->scale[t] = total;
}

INLINE void spread_back(const Unit *u, int64_t t, double inverse) {
    const int64_t begin = u->kept[t - 1], end = u->kept[t];
    const double *level = u->level, *restrict reached = u->reached;
    double *restrict share = u->share, *restrict cross = u->cross;
    for (int64_t x = begin; x < end; x++) share[x] = cross[x] = 0;
    for (int64_t y = end, from = begin, to = begin; y < u->kept[t + 1]; y++) {
        while (from < end && level[from] < level[y] - u->up) from++;
        while (to < end && level[to] <= level[y] + u->down) to++;
        const double back = share[y] / u->scale[t], deviation = level[y] - u->mean[t], arrival = u->arrival[y];
        for (int64_t x = from; x < to; x++) {
            const double weighted = portable_exp((reached[x] - arrival) * inverse) * back;
            share[x] += weighted;
            cross[x] += weighted * deviation;
        }
    }
}

INLINE void take_moments(const Unit *u, int64_t t, int has_next) {
    const int64_t begin = u->kept[t], end = u->kept[t + 1];
    double above = 0, variance = 0, lagged = 0;
    for (int64_t i = begin; i < end; i++) above += u->share[i] * u->mass[i] * (u->level[i] - u->level[begin]);
    const double mean = u->mean[t] = u->level[begin] + above;
    for (int64_t i = begin; i < end; i++) {
        const double deviation = u->level[i] - mean;
        variance += u->share[i] * u->mass[i] * deviation * deviation;
        lagged += u->cross[i] * u->mass[i] * deviation;
    }
    u->variance[t] = variance;
    if (has_next && variance > 1e-9) u->regression[t + 1] = lagged / variance;
}

INLINE void smoothed_pass(const Unit *u, int64_t first, int64_t last, double best, double smoothing) {
    if (!keep_likely(u, first, last, CUTOFF * smoothing + 1e-12 * fabs(best))) return;
    const double inverse = 1 / smoothing;
    const int64_t begin = u->kept[last], end = u->kept[last + 1];
    double total = 0;
    for (int64_t i = u->kept[first]; i < u->kept[first + 1]; i++) u->mass[i] = 1;
    for (int64_t t = first + 1; t <= last; t++) spread_forward(u, t, inverse);
    for (int64_t i = begin; i < end; i++) u->share[i] = portable_exp((u->reached[i] - best) * inverse);
    for (int64_t i = begin; i < end; i++) total += u->mass[i] * u->share[i];
    for (int64_t i = begin; i < end; i++) u->share[i] /= total, u->cross[i] = 0;
    for (int64_t t = last; t >= first; t--) {
        take_moments(u, t, t < last);
        if (t > first) spread_back(u, t, inverse);
    }
    u->scale[last] *= total;
}

/* The first of levels[low..high) that is at least `level`. */
INLINE int64_t search(const double *levels, int64_t low, int64_t high, double level) {
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (levels[middle] < level) low = middle + 1;
        else high = middle;
    }
    return low;
}

INLINE void load_allowed(const Pass *pass, const Unit *u, int64_t trial, int64_t unit) {
    const int64_t *starts = pass->starts + unit * pass->horizon;
    const double *low = pass->bounds + (2 * trial * pass->units + unit) * pass->horizon;
    const double *high = low + pass->units * pass->horizon, weight = pass->weights[trial];
    u->at[0] = 0;
    for (int64_t t = 0; t < pass->steps; t++) {
        const int64_t first = u->source[t] = search(pass->levels, starts[t], starts[t + 1], low[t]);
        const int64_t count = search(pass->levels, first, starts[t + 1], nextafter(high[t], INFINITY)) - first;
        const double price = pass->prices[trial * pass->steps + t];
        double *restrict level = u->level + u->at[t], *restrict gain = u->gain + u->at[t];
        for (int64_t i = 0; i < count; i++) {
            level[i] = pass->levels[first + i];
            gain[i] = weight * pass->welfare[first + i] + price * level[i];
        }
        u->at[t + 1] = u->at[t] + count;
        u->regression[t] = 0;
    }
}

INLINE void unit_moments(const Pass *pass, Unit *u, int64_t trial, int64_t unit) {
    const int64_t steps = pass->steps, row = trial * pass->units + unit;
    u->up = pass->ramps[2 * unit], u->down = pass->ramps[2 * unit + 1];
    u->scale = pass->scale + row * steps, u->mean = pass->mean + row * steps;
    u->variance = pass->variance + row * steps;
    load_allowed(pass, u, trial, unit);
    const int64_t length = u->up == INFINITY && u->down == INFINITY ? 1 : steps;
    for (int64_t first = 0; first < steps; first += length) {
        const int64_t last = first + length - 1;
        const double best = max_pass(u, first, last);
        pass->best[row] += best;
        if (best == -INFINITY) continue;
        for (int64_t t = first; pass->reduced_cost && t <= last; t++)
            memcpy(pass->reduced_cost + trial * pass->size + u->source[t], u->reduced_cost + u->at[t],
                   8 * (u->at[t + 1] - u->at[t]));
        if (pass->smoothings[trial] > 0) smoothed_pass(u, first, last, best, pass->smoothings[trial]);
    }
    for (int64_t t = 0; t < steps; t++) {
        double lagged = u->variance[t], *out = pass->covariance + (trial * steps + t) * pass->lags;
        for (int64_t lag = 0; lag < pass->lags && t + lag < steps; lag++) {
            out[lag] += lagged;
            lagged *= t + lag + 1 < steps ? u->regression[t + lag + 1] : 0;
        }
    }
}

INLINE void all_moments(const Pass *pass, Unit *u) {
    for (int64_t trial = 0; trial < pass->trials; trial++)
        for (int64_t unit = 0; unit < pass->units; unit++) unit_moments(pass, u, trial, unit);
}

static void moments_portable(const Pass *pass, Unit *u) { all_moments(pass, u); }
FOR_AVX2 static void moments_avx2(const Pass *pass, Unit *u) { all_moments(pass, u); }
FOR_AVX512 static void moments_avx512(const Pass *pass, Unit *u) { all_moments(pass, u); }

/* Returns 0 when out of memory. */
static int moments_of(const Pass *pass, int allowed) {
    static void (*const versions[])(const Pass *, Unit *) = {moments_portable, moments_avx2, moments_avx512};
    int64_t most = 0, marks = pass->steps + 1;
    for (int64_t unit = 0; unit < pass->units; unit++) {
        int64_t count = pass->starts[unit * pass->horizon + pass->steps] - pass->starts[unit * pass->horizon];
        most = count > most ? count : most;
    }
    double *work = malloc(sizeof(double) * (9 * most + marks));
    int64_t *indices = malloc(sizeof(int64_t) * (most + 3 * marks));
    const int done = work && indices;
    if (done) {
        Unit u = {.regression = work + 9 * most, .at = indices, .kept = indices + marks,
                  .source = indices + 2 * marks, .queue = indices + 3 * marks};
        double **arrays[] = {&u.level, &u.gain, &u.arrival, &u.reached, &u.ahead,
                             &u.reduced_cost, &u.mass, &u.share, &u.cross};
        for (int i = 0; i < 9; i++) *arrays[i] = work + i * most;
        versions[instruction_set(allowed)](pass, &u);
    }
    free(work);
    free(indices);
    return done;
}
