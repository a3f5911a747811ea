# Usage: Rscript compile.R TEMPLATE.cpp, in the template's folder.
status <- TMB::compile(commandArgs(TRUE)[1], flags = "-O3 -march=native", framework = "TMBad",
                       safebounds = FALSE, openmp = FALSE)
quit(status = status)
