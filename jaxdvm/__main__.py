"""`python -m jaxdvm` is the `jaxdvm` command."""

from jaxdvm.cli import main

main()
