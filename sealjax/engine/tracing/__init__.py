"""Users' own functions: tracing them to programs that cannot change, and checking those."""
