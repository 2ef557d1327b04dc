"""`python -m qcp`."""

from qcp.cli import main

if __name__ == "__main__":
    main()
