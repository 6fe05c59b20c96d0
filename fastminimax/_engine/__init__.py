"""Blocks of rows, and where functions of them run: here, on threads, or on Dask workers."""
