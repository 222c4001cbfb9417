"""`python -m epilib`, for where the `epilib` command is not on the PATH."""

from epilib.cli import main

main()
