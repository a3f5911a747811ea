"""The solvers for a problem with no random effects, and the test of convergence."""
