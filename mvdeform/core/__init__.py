"""Arrays in, arrays out, on NumPy alone: the cage, its coordinates, the matrix and its file."""
