"""`python -m fastcred`."""

from fastcred.cli import run

if __name__ == "__main__":
    run()
