"""Gains in binary files: NumPy, MATLAB, HDF5 and Excel."""
