"""`python -m sojourn`."""

from sojourn._cli.main import main

main()
