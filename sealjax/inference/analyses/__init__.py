"""What can be asked of a fit of any model, one analysis and its result to a file."""
