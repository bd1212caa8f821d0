"""What a job on a grid adds: its terms, its first orbitals, and its observables."""
