"""HDF5 files: states, checkpoints and results, and the folder of a run that holds them."""
