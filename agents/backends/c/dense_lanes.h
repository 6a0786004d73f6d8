/* The dense join's inner loops, included once per instruction set.
 * The includer defines NAME(x), TARGET, VECTOR, LANES, LOAD, STORE, SPLAT, ADD and MAX. */

/* `width` vectors of one output row, from column `at`. They stay in registers through all the row pairs. */
TARGET INLINE void NAME(block)(const Pair *pairs, int64_t count, int64_t at, double *out, const int width) {
    VECTOR best[WIDE];
    for (int v = 0; v < width; v++) best[v] = SPLAT(-INFINITY);
    for (const Pair *pair = pairs; pair < pairs + count; pair++) {
        const double *left = pair->left.cells + at, *right = pair->right.cells;
        int64_t j = most(pair->right.first, at - pair->left.last);
        int64_t last = least(pair->right.last, at + width * LANES - 1 - pair->left.first);
        /* Right cells that lie LANES apart meet the same left vectors, so REUSE of them share each load. */
        for (; j + REUSE * LANES - 1 <= last; j += (REUSE - 1) * LANES)
            for (int64_t end = j + LANES; j < end; j++) {
                VECTOR gain[REUSE];
                for (int r = 0; r < REUSE; r++) gain[r] = SPLAT(right[j + r * LANES]);
                UNROLL for (int v = 1 - REUSE; v < width; v++) {
                    VECTOR cells = LOAD(left - j + v * LANES);
                    UNROLL for (int r = 0; r < REUSE; r++)
                        if (v + r >= 0 && v + r < width) best[v + r] = MAX(best[v + r], ADD(cells, gain[r]));
                }
            }
        for (; j <= last; j++) {
            VECTOR gain = SPLAT(right[j]);
            UNROLL for (int v = 0; v < width; v++) best[v] = MAX(best[v], ADD(LOAD(left - j + v * LANES), gain));
        }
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
