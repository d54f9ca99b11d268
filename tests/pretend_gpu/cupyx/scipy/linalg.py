import numpy as np
from cupy import linalg
from scipy.linalg import get_blas_funcs


def solve_triangular(a, b, lower=False, check_finite=False):
    """Batched at any size. The result has the type of `a`, even if `b` is complex."""

    def solve(a, b):
        found = np.array((b if np.iscomplexobj(a) else b.real).mT, a.dtype, order="C")
        routine = get_blas_funcs("trsm", dtype=a.dtype)
        pairs = zip(a.reshape(-1, *a.shape[-2:]), found.reshape(-1, *found.shape[-2:]), strict=True)
        for matrix, rows in pairs:
            routine(1.0, matrix.T, rows.T, lower=not lower, trans_a=1, overwrite_b=True)
        return found.mT

    return linalg._run("solve_triangular", solve, a, "batched", 4, int(check_finite), b)
