"""The numerical engine: parameters, solvers, the delta method and batches, for any objective."""
