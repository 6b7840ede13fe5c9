"""`python -m pflow`."""

from .cli import main

main()
