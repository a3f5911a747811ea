"""Methods that need no fit: catch curves, Leslie matrices, survival indices and yields."""
