"""The live workbench: a thin front over the public API."""
