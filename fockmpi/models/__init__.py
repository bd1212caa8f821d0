"""Physical systems, and the files and formulas that describe them."""
