"""Methods for a Hermitian operator of which only the product with a vector is known."""
