import os
import types

T = types.SimpleNamespace(
    cold=0.04,
    stages=4,
    tol_last=0.5,
    tol_hot=3.0,
    tol_dive=1.0,
    most_dive=4,
    keep=200,
    floor=0.3,
    cell=0.1,
    aim=0.5,
    debug=0,
    batch=2,
    tol_br=1.0,
    most_br=4,
    moves="bbbd",
    w1=2,
    v1=4,
    w2=8,
    hot2=8,
    pat2=1,
    depth=5,
    win=4,
    w3=3,
    v3=8,
    base=0.5,
    unit=5e-4,
)
vars(T).update(eval("dict(%s)" % os.environ.get("TUNE", "")))
