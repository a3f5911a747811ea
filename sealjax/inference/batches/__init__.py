"""Many fits at once: replicates, their starts, their reports and their statistics."""
