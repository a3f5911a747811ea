"""Trace users' own functions to programs that cannot change, and check those programs."""
