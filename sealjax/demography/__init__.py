"""The arithmetic of the classic methods: arrays in, arrays out, and nothing fitted by search."""
