"""fockmpi beside the programs that its users run today. Run `python -m benchmarks --help` in the checkout."""
