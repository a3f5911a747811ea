# Usage: Rscript compile.R, in a folder with wgharp.cpp.
status <- TMB::compile("wgharp.cpp", flags = "-O3 -march=native", framework = "TMBad",
                       safebounds = FALSE, openmp = FALSE)
quit(status = status)
