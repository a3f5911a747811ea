"""Turn text files and sheets into rows of cells."""
