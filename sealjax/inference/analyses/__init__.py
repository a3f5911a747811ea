"""The analyses of a fit of any model. Each file holds one analysis and its result."""
