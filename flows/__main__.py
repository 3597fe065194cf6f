"""`python -m flows` is the `pdl` command."""

from flows.cli import main

main()
