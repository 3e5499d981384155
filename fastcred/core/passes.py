"""How a model asks for passes over the data.

An estimation is a generator. It yields a pass, which is a function from a block to a summary; is sent the
merged summary of all blocks; and in the end returns the fit. Since it never touches the data itself, many
estimations can share each pass, and the same one runs in memory and under dask.
"""

from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import partial, reduce
from typing import Any, Protocol, Self, TypeVar

from fastcred.core.block import Block
from fastcred.support.threads import map_threads_if_heavy, stream_threads

Result = TypeVar("Result")
Key = TypeVar("Key", bound=Hashable)


class Summary(Protocol):
    def merge(self, other: Self) -> Self:
        """Associative, and leaves both sides unchanged."""


#: Must pickle. It never gets a block with no contracts, but may get one with no rows.
Pass = Callable[[Block], Any]
Estimation = Generator[Pass, Any, Result]


@dataclass(frozen=True, eq=False)
class Totals:
    """A summary whose fields add up."""

    def merge(self, other: Self) -> Self:
        return type(self)(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


class Summaries(dict[Any, Any]):
    """Several summaries by key. One that is absent on a side counts as empty."""

    def merge(self, other: "Summaries") -> "Summaries":
        merged = Summaries(self)
        for key, summary in other.items():
            merged[key] = _merge_two(merged.get(key), summary)
        return merged


def merge_all(summaries: Iterable[Any]) -> Any:
    """Merge in order. None stands for the summary of nothing."""
    return reduce(_merge_two, summaries, None)


def _merge_two(left: Any, right: Any) -> Any:
    return right if left is None else left if right is None else left.merge(right)


def summarise(step: Pass, contracts: Block) -> Any:
    """Run a pass over contracts that are in memory, a cache-sized block at a time."""
    if contracts.contracts == 0:
        return None
    return merge_all(stream_threads(lambda cut: step(contracts.part(*cut)), contracts.cuts()))


def run(estimation: Estimation[Result], make_pass: Callable[[Pass], Any]) -> Result:
    summary = None
    while True:
        try:
            step = estimation.send(summary)
        except StopIteration as finished:
            return finished.value
        summary = make_pass(step)


def _apply_each(steps: Mapping[Any, Pass], block: Block) -> Summaries:
    return Summaries({key: step(block) for key, step in steps.items()})


def together(
    estimations: Mapping[Key, Estimation[object]],
    share: Callable[[Mapping[Key, Pass], Block], Summaries] = _apply_each,
) -> Estimation[dict[Key, Any]]:
    """Run estimations in step, so that all of them take as many passes as the longest one.

    `share` hands a block to their passes; by default each gets the whole of it.
    """
    results: dict[Key, Any] = {}
    summaries: Mapping[Key, Any] = {}

    def advance(key: Key) -> Pass | None:
        try:
            return estimations[key].send(summaries.get(key))
        except StopIteration as finished:
            results[key] = finished.value
            return None

    while waiting := [key for key in estimations if key not in results]:
        asked = map_threads_if_heavy(advance, waiting)
        steps = {key: step for key, step in zip(waiting, asked, strict=True) if step}
        if steps:
            summaries = yield partial(share, steps)
    return {key: results[key] for key in estimations}


def on(view: Callable[[Block], Block], estimation: Estimation[Result]) -> Estimation[Result]:
    """Run an estimation on a view of each block, such as a function of its claims."""
    summary = None
    while True:
        try:
            step = estimation.send(summary)
        except StopIteration as finished:
            return finished.value
        summary = yield partial(_through, view, step)


def _through(view: Callable[[Block], Block], step: Pass, block: Block) -> Any:
    return step(view(block))


def ask(step: Pass) -> Estimation[Any]:
    """A single pass as an estimation, to go `together` with others."""
    return (yield step)
