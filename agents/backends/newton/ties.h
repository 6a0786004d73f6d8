/* The QR factorisation of a port's equalities by Givens rotations, and its solves: see ties.py.
   This is both C and CUDA. What includes it defines Int and INLINE. */

enum { COEFFICIENTS = 0, COSINES = 3, SINES = 6, ROOT = 9, TIED_FIELDS };
enum { RIGHT, DUAL, DUAL_CHANGE, RESIDUAL, DIAGONAL, NEXT, CORNER, EQUALITY_FIELDS };
enum { BLOCK = 14, LANES = 16, ENTERING = BLOCK, LEAVING = BLOCK + 2, BLOCK_LINES = BLOCK + 4 };

typedef struct {
    double *tied, *equalities;
    const Int *places, *starts;
    Int count, rows;
} Ties;

#define TIED(field, k) t.tied[(field) * t.count + (k)]
#define PLACE(which, k) t.places[(which) * t.count + (k)]
#define ROW(field, i) t.equalities[(field) * t.rows + (i)]

INLINE void rotate(double cosine, double sine, double *kept, double *rest) {
    const double a = *kept, b = *rest;
    *kept = cosine * a + sine * b;
    *rest = cosine * b - sine * a;
}

/* Rotates `lead`, an entry of tied variable k, into the diagonal of one of its equalities. */
INLINE void eliminate(Ties t, Int k, int which, double lead, double *next, double *corner) {
    double cosine = 1, sine = 0;
    if (lead != 0) {
        const Int i = PLACE(which, k);
        const double diagonal = ROW(DIAGONAL, i), length = sqrt(diagonal * diagonal + lead * lead);
        cosine = diagonal / length, sine = lead / length;
        ROW(DIAGONAL, i) = length;
        if (which < 1) rotate(cosine, sine, &ROW(NEXT, i), next);
        if (which < 2) rotate(cosine, sine, &ROW(CORNER, i), corner);
    }
    TIED(COSINES + which, k) = cosine, TIED(SINES + which, k) = sine;
}

INLINE void factor_device(Ties t, Int device, double regularisation) {
    const Int *start = t.starts + 2 * device, first = start[1], last = start[3] - 1;
    for (Int i = first; i <= last; i++) ROW(DIAGONAL, i) = sqrt(regularisation), ROW(NEXT, i) = ROW(CORNER, i) = 0;
    for (Int k = start[0]; k < start[2]; k++) {
        const double root = TIED(ROOT, k);
        double next = root * TIED(COEFFICIENTS + 1, k), corner = root * TIED(COEFFICIENTS + 2, k);
        eliminate(t, k, 0, root * TIED(COEFFICIENTS, k), &next, &corner);
        eliminate(t, k, 1, next, &next, &corner);
        eliminate(t, k, 2, corner, &next, &corner);
    }
    for (Int i = first; i < last; i++) {
        const double solved = ROW(RESIDUAL, i) /= ROW(DIAGONAL, i);
        ROW(RESIDUAL, i + 1) -= ROW(NEXT, i) * solved;
        ROW(RESIDUAL, last) -= ROW(CORNER, i) * solved;
    }
    ROW(RESIDUAL, last) /= ROW(DIAGONAL, last);
}

/* Applies the rotations of tied variable k, or undoes them, to `lanes` vectors that lie side by side. */
INLINE void turn(Ties t, Int k, int undo, double *along, Int stride, double *rest, int lanes) {
    for (int n = 0; n < 3; n++) {
        const int which = undo ? 2 - n : n;
        const double cosine = TIED(COSINES + which, k), sine = TIED(SINES + which, k);
        if (sine == 0) continue;
        double *kept = along + PLACE(which, k) * stride;
        for (int lane = 0; lane < lanes; lane++) rotate(cosine, undo ? -sine : sine, kept + lane, rest + lane);
    }
}

/* Turns `force`, by tied variable, into the change. `along` has room for each equality. */
INLINE void solve_device(Ties t, Int device, Int with_residual, double *force, double *along) {
    const Int *start = t.starts + 2 * device, first = start[1], last = start[3] - 1;
    for (Int i = first; i <= last; i++) along[i] = 0;
    for (Int k = start[0]; k < start[2]; k++) {
        double rest = TIED(ROOT, k) * force[k];
        turn(t, k, 0, along, 1, &rest, 1);
        force[k] = rest;
    }
    for (Int i = last; with_residual && i >= first; i--) {
        double left = along[i] - ROW(RESIDUAL, i);
        if (i < last) left = left - ROW(NEXT, i) * ROW(DUAL_CHANGE, i + 1) - ROW(CORNER, i) * ROW(DUAL_CHANGE, last);
        ROW(DUAL_CHANGE, i) = left / ROW(DIAGONAL, i);
    }
    for (Int i = first; i <= last; i++) along[i] = with_residual ? ROW(RESIDUAL, i) : 0;
    for (Int k = start[2] - 1; k >= start[0]; k--) {
        double rest = force[k];
        turn(t, k, 1, along, 1, &rest, 1);
        force[k] = TIED(ROOT, k) * rest;
    }
}

/* The response's columns from `column` on, one for each lane. `steps` and `injects` are by tied variable.
   `work` has a line of `stride` numbers for each step, where the result goes, then for each equality and
   each tied variable. */
INLINE void respond_columns(Ties t, const Int *steps, const double *injects, Int horizon, Int column, double *work,
                            Int stride, int lanes) {
    double *along = work + horizon * stride, *rests = along + t.rows * stride;
    for (Int line = 0; line < horizon + t.rows + t.count; line++)
        for (int lane = 0; lane < lanes; lane++) work[line * stride + lane] = 0;
    for (Int k = 0; k < t.count; k++) {
        const Int lane = steps[k] - column;
        if (0 <= lane && lane < lanes) rests[k * stride + lane] = injects[k] * TIED(ROOT, k);
        turn(t, k, 0, along, stride, rests + k * stride, lanes);
    }
    for (Int i = 0; i < t.rows; i++)
        for (int lane = 0; lane < lanes; lane++) along[i * stride + lane] = 0;
    for (Int k = t.count - 1; k >= 0; k--) {
        double *rest = rests + k * stride, *sum = work + steps[k] * stride;
        const double weight = injects[k] * TIED(ROOT, k);
        turn(t, k, 1, along, stride, rest, lanes);
        if (weight != 0)
            for (int lane = 0; lane < lanes; lane++) sum[lane] += weight * rest[lane];
    }
}

#define EACH_LANE for (int lane = 0; lane < lanes; lane++)

/* Zeroes the equalities of the block between two cuts. */
INLINE void clear_block(Ties t, const Int *cut, double *along, int lanes) {
    for (Int k = cut[0]; k < cut[3]; k++)
        for (int which = 0; which < 3; which++) EACH_LANE along[PLACE(which, k) * LANES + lane] = 0;
    for (int rank = 0; rank < 2; rank++)
        if (cut[1 + rank] >= 0) EACH_LANE along[cut[1 + rank] * LANES + lane] = 0;
}

INLINE void copy_states(const Int *cut, const double *along, double *lines, int lanes) {
    for (int rank = 0; rank < 2; rank++)
        EACH_LANE lines[rank * LANES + lane] = cut[1 + rank] < 0 ? 0 : along[cut[1 + rank] * LANES + lane];
}

/* One device's response in blocks, in the columns from `column` on. `work` has a line of LANES numbers for
   each equality and each tied variable. It and `out` point at that column. */
INLINE void respond_in_blocks(Ties t, const Int *steps, const double *injects, const Int *cut, Int blocks, Int column,
                              double *work, double *out, int lanes) {
    double *along = work, *rests = work + t.rows * LANES;
    for (Int block = 0; block < blocks; block++, cut += 3, out += BLOCK_LINES * LANES) {
        clear_block(t, cut, along, lanes);
        for (int rank = 0; rank < 2; rank++)
            if (cut[1 + rank] >= 0) EACH_LANE along[cut[1 + rank] * LANES + lane] = column + lane == BLOCK + rank;
        for (Int k = cut[0]; k < cut[3]; k++) {
            const double weight = injects[k] * TIED(ROOT, k);
            const Int own = weight != 0 ? steps[k] - block * BLOCK - column : -1;
            EACH_LANE rests[k * LANES + lane] = lane == own ? weight : 0;
            turn(t, k, 0, along, LANES, rests + k * LANES, lanes);
        }
        copy_states(cut + 3, along, out + LEAVING * LANES, lanes);
        clear_block(t, cut, along, lanes);
        for (int line = 0; line < BLOCK; line++) EACH_LANE out[line * LANES + lane] = 0;
        for (Int k = cut[3] - 1; k >= cut[0]; k--) {
            const double weight = injects[k] * TIED(ROOT, k);
            turn(t, k, 1, along, LANES, rests + k * LANES, lanes);
            if (weight != 0) EACH_LANE out[(steps[k] - block * BLOCK) * LANES + lane] += weight * rests[k * LANES + lane];
        }
        copy_states(cut, along, out + ENTERING * LANES, lanes);
    }
}
