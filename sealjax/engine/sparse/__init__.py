"""Sparse matrices of derivatives: their patterns, their colourings and their Cholesky factors."""
