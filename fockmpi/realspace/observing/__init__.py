"""What a state in given orbitals looks like: densities, moments and single shots."""
