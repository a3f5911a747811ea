"""The functions that users call. `sealjax` exports the public ones."""
