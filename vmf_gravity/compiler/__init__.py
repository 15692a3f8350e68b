"""All that knows numba or LLVM exists.

The same step code runs compiled where numba is present, and as plain Python where it is not.
Importing this package never imports numba.
"""

from vmf_gravity.compiler.availability import active, available, has_failed, plain_python, why_plain
from vmf_gravity.compiler.kernels import Kernel, compiled_form, inlined
from vmf_gravity.compiler.structs import (
    allocate,
    clone,
    fetch,
    keep,
    matrix,
    new,
    pack,
    reader,
    reset,
    room,
    store,
    table,
    unpack,
)
from vmf_gravity.compiler.vectors import concatenate, labelled, named, sparse, stack, vector
