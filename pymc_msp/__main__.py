"""`python -m pymc_msp` is the command `pymc-msp`."""

from .cli import command

if __name__ == "__main__":
    raise SystemExit(command())
