"""A portfolio's claims histories: taking them in, and running passes over them."""

from fastcred.panel.panel import Panel, store_of

__all__ = ["Panel", "store_of"]
