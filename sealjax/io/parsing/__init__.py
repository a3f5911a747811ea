"""From text files and sheets to rows of cells."""
