"""The `fastcred` command. Its modules import the library inside each command, to keep `--help` quick."""

import click


@click.group()
def main() -> None:
    """Credibility premiums from claims histories."""
