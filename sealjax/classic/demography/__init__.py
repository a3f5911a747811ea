"""The arithmetic of the classic methods."""
