import json
import os
import types

T = types.SimpleNamespace(
    hot=2.0,
    cold=0.02,
    ratio=4.0,
    tol_last=0.3,
    tol_hot=3.0,
    most_hot=12,
    tol_dive=0.5,
    most_dive=6,
    keep=200,
    width=1,
    fan=2,
    variants=1,
    floor=0.3,
    cell=0.1,
    aim=0.5,
    debug=0,
    dives=1,
)
vars(T).update(json.loads(os.environ.get("TUNE", "{}")))
