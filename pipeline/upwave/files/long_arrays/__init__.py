"""Arrays with an entry for each trace of a survey, which take no memory however long they are.

An array of up to `LONGEST` entries is numpy's own. A longer one is a `LongArray`, which is kept in
a temporary file or computed from others, and is worked on a block at a time. One piece of code
serves both, and types both as numpy's, if it keeps to these rules:

- Make such arrays with `filled`, `numbered` or `joined`, and not with `np.zeros` or `np.r_`.
- Write `lookup(values, labels)` for `values[labels]`, if `values` may be short.
- Assign to many entries at once, since each assignment copies the array. A slice is no view.

Whatever else is asked of a `LongArray` gives the right answer, but loads it whole.
"""

from upwave.files.long_arrays import numpy_functions
from upwave.files.long_arrays.array import (
    Collector,
    LongArray,
    blocks,
    filled,
    is_long,
    joined,
    lookup,
    numbered,
    stored,
)

__all__ = [
    "Collector",
    "LongArray",
    "blocks",
    "filled",
    "is_long",
    "joined",
    "lookup",
    "numbered",
    "numpy_functions",
    "stored",
]
