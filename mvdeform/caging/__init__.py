"""Making cages, and checking set-ups. SciPy and VTK are imported only where they are used."""
