"""What a job asks of the molecule of `[fcidump]`: its active space, its irrep, and oscillator strengths."""
