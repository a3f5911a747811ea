"""Settings as users type them, for any model: keys, values, and how changes combine."""
