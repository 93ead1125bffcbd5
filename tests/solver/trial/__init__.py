"""Random problems with independent answers, on which `solve`'s error bar is put on trial."""
