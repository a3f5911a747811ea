"""Compiling, keeping compiled code, and running batches on cores, devices or Dask."""
