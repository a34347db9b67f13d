"""One source for two back ends.

A formula is written once in the vocabulary of `lanes`. As it stands it runs on NumPy arrays.
`simd` teaches numba the same vocabulary on vector registers, and `backend` chooses between them.
"""
