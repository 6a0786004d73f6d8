/* The dense join's inner loops, included once per instruction set.
 * The includer defines NAME(x), TARGET, VECTOR, LANES, LOAD, STORE, SPLAT, ADD and MAX. */

/* Takes right cells from `j` on, in groups of reuse · LANES, and returns the first that is left over.
 * Cells that lie LANES apart meet the same left vectors, so `reuse` of them share each load. */
TARGET INLINE int64_t NAME(sweep)(VECTOR *best, const int width, const int reuse, const double *left,
                                  const double *right, int64_t j, int64_t last) {
    const int group = reuse > 1 ? LANES : 1;
    for (; j + reuse * group - 1 <= last; j += (reuse - 1) * group)
        for (int64_t end = j + group; j < end; j++) {
            VECTOR gain[REUSE];
            for (int r = 0; r < reuse; r++) gain[r] = SPLAT(right[j + r * LANES]);
            UNROLL for (int v = 1 - reuse; v < width; v++) {
                VECTOR cells = LOAD(left - j + v * LANES);
                UNROLL for (int r = 0; r < reuse; r++)
                    if (v + r >= 0 && v + r < width) best[v + r] = MAX(best[v + r], ADD(cells, gain[r]));
            }
        }
    return j;
}

/* `width` vectors of one output row, from column `at`. They stay in registers through all the row pairs. */
TARGET INLINE void NAME(block)(const Pair *pairs, int64_t count, int64_t at, double *out, const int width) {
    VECTOR best[WIDE];
    for (int v = 0; v < width; v++) best[v] = SPLAT(-INFINITY);
    for (const Pair *pair = pairs; pair < pairs + count; pair++) {
        const double *left = pair->left.cells + at, *right = pair->right.cells;
        int64_t j = most(pair->right.first, at - pair->left.last);
        int64_t last = least(pair->right.last, at + width * LANES - 1 - pair->left.first);
        j = NAME(sweep)(best, width, REUSE, left, right, j, last);
        j = NAME(sweep)(best, width, 2, left, right, j, last);
        NAME(sweep)(best, width, 1, left, right, j, last);
    }
    /* Adding zero turns -0.0 into 0.0, as the reference does. */
    for (int v = 0; v < width; v++) STORE(out + v * LANES, ADD(best[v], SPLAT(0.0)));
}

/* Fills out[0 .. length) with columns `at` onward. It may write up to PADDING cells further. */
TARGET static void NAME(row)(const Pair *pairs, int64_t count, int64_t at, int64_t length, double *out) {
    int64_t done = 0;
    for (; length - done > NARROW * LANES; done += WIDE * LANES)
        NAME(block)(pairs, count, at + done, out + done, WIDE);
    if (done < length) NAME(block)(pairs, count, at + done, out + done, NARROW);
}

/* The join's two instructions with nothing else, on registers: the peak that benchmarks compare it with. */
TARGET static double NAME(peak)(int64_t rounds) {
    VECTOR best[WIDE], cells = SPLAT(1.0), gain = SPLAT(0.5);
    double sink[LANES];
    for (int v = 0; v < WIDE; v++) best[v] = SPLAT(v);
    for (int64_t round = 0; round < rounds; round++)
        UNROLL for (int v = 0; v < WIDE; v++) {
            OPAQUE(cells);
            best[v] = MAX(best[v], ADD(cells, gain));
        }
    for (int v = 1; v < WIDE; v++) best[0] = MAX(best[0], best[v]);
    STORE(sink, best[0]);
    return sink[0] > 0 ? (double)rounds * WIDE * LANES : 0;
}

#undef NAME
#undef TARGET
#undef VECTOR
#undef LANES
#undef LOAD
#undef STORE
#undef SPLAT
#undef ADD
#undef MAX
