"""Job files, the command line, and what reads results."""
