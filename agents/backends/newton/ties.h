/* The QR factorisation of a port's equalities by Givens rotations, and its solves: see ties.py.
   This is both C and CUDA. What includes it defines Int and INLINE. */

enum { COEFFICIENTS = 0, COSINES = 3, SINES = 6, ROOT = 9, TIED_FIELDS };
enum { RIGHT, DUAL, DUAL_CHANGE, RESIDUAL, DIAGONAL, NEXT, CORNER, EQUALITY_FIELDS };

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
