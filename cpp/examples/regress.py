"""python regress.py LIBRARY

Calls mtsift_regress through ctypes, with no mtsift package. It prints the coefficients of
ex = (2 + 1j) bx - 3 by, though a tenth of ex is far off.
"""

import ctypes
import sys

import numpy as np
from numpy.ctypeslib import ndpointer

library = ctypes.CDLL(sys.argv[1])
library.mtsift_last_error.restype = ctypes.c_char_p
library.mtsift_regress.argtypes = [
    ndpointer(np.complex64, flags="C"),
    *[ctypes.c_int] * 3,  # outputs, inputs and references
    ctypes.c_int64,  # columns
    ctypes.c_void_p,  # blocks
    ctypes.c_int,  # weights
    *[ndpointer(np.complex128, flags="C")] * 2,
]

noise, bx, by = np.random.default_rng(0).normal(size=(3, 2000, 2)) @ [1, 1j]
ex = (2 + 1j) * bx - 3 * by + 0.01 * noise
ex[::10] += 100
rows = np.array([ex, bx, by], np.complex64)
coefficients, covariance = np.empty(2, complex), np.empty((2, 2), complex)
if library.mtsift_regress(rows, 1, 2, 0, len(ex), None, 0, coefficients, covariance):
    sys.exit(library.mtsift_last_error().decode())
print(*coefficients.view(float))
