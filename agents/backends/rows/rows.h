/* The row join: see Backend.join_rows in interface.py, and reference.py for the reference. */
#include "../kernels.h"

typedef struct {
    const double *cost, *bounded, *deviation;
    const uint64_t *cell;
    int64_t rows;
} Side;

typedef struct {
    double score;
    int64_t pair;
    uint64_t cell;
} Entry;

/* The best pair of each cell so far, in an open-addressed table of indices into `entries`. */
typedef struct {
    Entry *entries;
    int32_t *slots;
    int64_t count, capacity, keep;
    int bits;
    double threshold;
} Winners;

INLINE int better(const Entry *a, const Entry *b) {
    return (a->score < b->score) | ((a->score == b->score) & (a->pair < b->pair));
}

INLINE int32_t *slot_of(const Winners *w, uint64_t cell) {
    uint64_t mask = ((uint64_t)1 << w->bits) - 1, at = (cell * 0x9E3779B97F4A7C15u) >> (64 - w->bits);
    while (w->slots[at] >= 0 && w->entries[w->slots[at]].cell != cell) at = (at + 1) & mask;
    return &w->slots[at];
}

/* Puts a middle entry of [low, high] in its sorted place, which it returns. The loop has no branch to miss. */
static int64_t partition(Entry *entries, int64_t low, int64_t high) {
    const int64_t middle = low + (high - low) / 2;
    const Entry pivot = entries[middle];
    entries[middle] = entries[high];
    for (int64_t i = low; i < high; i++) {
        const Entry entry = entries[i];
        entries[i] = entries[low], entries[low] = entry;
        low += better(&entry, &pivot);
    }
    entries[high] = entries[low], entries[low] = pivot;
    return low;
}

static void sort_entries(Entry *entries, int64_t low, int64_t high) {
    while (low < high) {
        const int64_t at = partition(entries, low, high);
        if (at - low < high - at) sort_entries(entries, low, at - 1), low = at + 1;
        else sort_entries(entries, at + 1, high), high = at - 1;
    }
}

/* Quickselect. Only pairs that beat the last winner count from now on. */
static void drop_losers(Winners *w) {
    if (w->count < w->keep) return;
    for (int64_t low = 0, high = w->count - 1; low < high;) {
        const int64_t at = partition(w->entries, low, high);
        if (at <= w->keep - 1) low = at + 1;
        if (at >= w->keep - 1) high = at - 1;
    }
    w->count = w->keep;
    w->threshold = w->entries[w->keep - 1].score;
}

static void index_entries(Winners *w) {
    memset(w->slots, 0xFF, sizeof(int32_t) << w->bits);
    for (int64_t i = 0; i < w->count; i++) *slot_of(w, w->entries[i].cell) = (int32_t)i;
}

/* Returns 0 when out of memory. */
static int make_capacity(Winners *w, int64_t least) {
    if (w->count / 2 >= w->keep) {
        drop_losers(w);
    } else {
        w->capacity = w->capacity ? 2 * w->capacity : least;
        if (w->capacity > INT32_MAX) return 0;
        for (w->bits = 1; ((int64_t)1 << w->bits) < 3 * w->capacity;) w->bits++;
        Entry *entries = realloc(w->entries, w->capacity * sizeof *entries);
        if (!entries) return 0;
        w->entries = entries;
        free(w->slots);
        if (!(w->slots = malloc(sizeof(int32_t) << w->bits))) return 0;
    }
    index_entries(w);
    return 1;
}

typedef struct {
    Side left, right;
    const double *low, *high;
    int64_t bounds, deviations;
} Join;

INLINE int within_bounds(const Join *job, int64_t i, int64_t j) {
    for (int64_t c = 0; c < job->bounds; c++) {
        double total = job->left.bounded[c * job->left.rows + i] + job->right.bounded[c * job->right.rows + j];
        if (total < job->low[c] || total > job->high[c]) return 0;
    }
    return 1;
}

enum { TILE = 32 };

/* Scores one left row against a tile of right rows, and says whether any pair beats the threshold. */
INLINE int score_tile(const Join *job, int64_t i, int64_t first, int64_t size, double threshold,
                      double *restrict scores) {
    const Side *left = &job->left, *right = &job->right;
    for (int64_t j = 0; j < size; j++) scores[j] = left->cost[i] + right->cost[first + j];
    for (int64_t c = 0; c < job->deviations; c++) {
        const double ours = left->deviation[c * left->rows + i];
        const double *theirs = right->deviation + c * right->rows + first;
        for (int64_t j = 0; j < size; j++) scores[j] += (ours + theirs[j]) * (ours + theirs[j]);
    }
    int64_t hopeful = 0;
    for (int64_t j = 0; j < size; j++) hopeful += scores[j] < threshold;
    return hopeful > 0;
}

INLINE int join(const Join *job, Winners *w) {
    const int64_t width = job->right.rows;
    double scores[TILE];
    for (int64_t i = 0, tried = 0; i < job->left.rows; i++) {
        for (int64_t first = 0; first < width; first += TILE) {
            const int64_t size = width - first < TILE ? width - first : TILE;
            /* With a constant size, the scores stay in registers. */
            if (size == TILE ? !score_tile(job, i, first, TILE, w->threshold, scores)
                             : !score_tile(job, i, first, size, w->threshold, scores))
                continue;
            /* Pairs come in rising order, so a later one loses every tie. */
            int hopeful[TILE], count = 0;
            for (int j = 0; j < size; j++) hopeful[count] = j, count += scores[j] < w->threshold;
            tried += count;
            for (int k = 0; k < count; k++) {
                const int64_t j = first + hopeful[k];
                if (!within_bounds(job, i, j)) continue;
                Entry entry = {scores[j - first], i * width + j, job->left.cell[i] + job->right.cell[j]};
                int32_t *slot = slot_of(w, entry.cell);
                if (*slot < 0) {
                    w->entries[*slot = (int32_t)w->count++] = entry;
                    if (w->count == w->capacity && !make_capacity(w, 0)) return 0;
                } else if (entry.score < w->entries[*slot].score) {
                    w->entries[*slot] = entry;
                }
            }
        }
        /* Where most pairs share a cell the table never fills, so the threshold is also lowered in between. */
        if (tried / 8 >= w->keep && w->count >= w->keep) drop_losers(w), index_entries(w), tried = 0;
    }
    return 1;
}

static int join_portable(const Join *job, Winners *w) { return join(job, w); }
FOR_AVX2 static int join_avx2(const Join *job, Winners *w) { return join(job, w); }
FOR_AVX512 static int join_avx512(const Join *job, Winners *w) { return join(job, w); }

/* Leaves the winners in `entries`, best first. Returns 0 when out of memory. Free them either way. */
static int find_winners(const Join *job, Winners *w, int64_t keep, int allowed) {
    static int (*const versions[])(const Join *, Winners *) = {join_portable, join_avx2, join_avx512};
    *w = (Winners){.keep = keep, .threshold = INFINITY};
    if (!make_capacity(w, keep < 1024 ? 2 * keep : 2048) || !versions[instruction_set(allowed)](job, w)) return 0;
    drop_losers(w);
    sort_entries(w->entries, 0, w->count - 1);
    return 1;
}

static void free_winners(Winners *w) {
    free(w->entries);
    free(w->slots);
}
