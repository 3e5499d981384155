"""Hold finished outputs back until all of a run's are ready, so that a failure replaces none of them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from fastcred.files.places.place import Place


class Publication(ExitStack):
    """As a stack, it removes the temporary files."""

    def __init__(self, outputs: set[Place]) -> None:
        super().__init__()
        self.outputs = outputs
        #: Each puts one finished output in its place.
        self.steps: list[Callable[[], object]] = []


_current: ContextVar[Publication | None] = ContextVar("publication", default=None)


@contextmanager
def published_together(*outputs: Place) -> Iterator[Publication]:
    """These outputs take their places when the block ends well, or when an outer block that names them does."""
    outer, places = _current.get(), {output.resolved() for output in outputs}
    if outer is not None and places <= outer.outputs:
        yield outer
        return
    with Publication(places) as publication:
        token = _current.set(publication)
        try:
            yield publication
        finally:
            _current.reset(token)
        for step in publication.steps:
            step()
