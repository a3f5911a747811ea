"""Compile functions, cache the compiled code, and run batches on cores, devices or Dask."""
