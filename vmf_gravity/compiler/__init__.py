"""All that knows numba or LLVM exists."""
