"""Run the command line with `python -m sealjax`."""

from sealjax.cli import main

main()
