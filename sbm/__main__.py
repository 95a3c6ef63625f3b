"""`python -m sbm`, for where the `sbm` command is not on the path."""

from sbm.cli import main

if __name__ == "__main__":
    main()
