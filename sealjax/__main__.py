from sealjax.cli import main

main()
