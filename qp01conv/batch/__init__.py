"""Convert many files, on local processes or a Dask cluster.

A job carries the input's bytes and returns the outputs' bytes, so workers need no shared disk.
"""
