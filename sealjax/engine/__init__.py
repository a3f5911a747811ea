"""Parameters, solvers, the delta method and batches, for any objective."""
