"""`python -m fockmpi` is the `fockmpi` command."""

from fockmpi.job.cli import main

main()
