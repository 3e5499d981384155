"""CSV, TSV and their kin."""

import copy
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import TypeVar

import pyarrow as pa

from fastcred.files.cells import WESTERN, tidy_cell
from fastcred.files.columns import Compaction, GrowingColumn
from fastcred.files.foot import FOOT_ROWS, find_foot
from fastcred.files.header import Row
from fastcred.files.table import TableFile
from fastcred.files.text.blocks import BlockParser, NotPlainNumbers
from fastcred.files.text.dialect import Dialect
from fastcred.files.text.records import BLOCK_BYTES, TextChunk, read_blocks
from fastcred.support.errors import Note
from fastcred.support.threads import map_threads, thread_count
from fastcred.values.numbers import ambiguous_number, first_unsettled, survey_numbers
from fastcred.values.options import ReadOptions, option

Result = TypeVar("Result")

_FOOT_BYTES = 1 << 14


class DelimitedFile(TableFile):
    def __init__(self, dialect: Dialect, options: ReadOptions) -> None:
        super().__init__(dialect.source.file, dialect.names, dialect.unpacked_bytes)
        self.dialect, self.options = dialect, options
        self.points_may_group = dialect.points_may_group
        self.start = dialect.body_start
        self.stop: int | None = None  # where the data end, once that is known
        self.data_stop: int | None = None  # the same for the whole file, if this is a piece of it
        self._note(*dialect.notes)

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        return self.read_compactly(text, numbers, Compaction())

    def read_compactly(self, text: Sequence[str], numbers: Sequence[str], compaction: Compaction) -> pa.Table:
        positions = self._positions([*text, *numbers])
        numbers = [name for name in dict.fromkeys(numbers) if name not in text]
        points_may_group = self.dialect.points_may_group and self.options.decimal is None
        floats, options = numbers, self.options
        if self.data_stop is not None and options.decimal is None:
            floats = []  # they would hide what the other pieces need to know of the decimal mark
        elif points_may_group:
            floats = [name for name in numbers if positions[name] in self.dialect.comma_columns]
            options = replace(options, decimal=",")
        try:
            table = self._read(positions, floats, options, compaction)
        except NotPlainNumbers:
            table = self._read(positions, [], options, compaction)
        for name in numbers:
            if points_may_group and table[name].type == pa.string():
                self._check_points(name, table[name])
        return table

    def locate(self, row: int) -> str:
        parser = BlockParser(self.dialect, self.options, any_text=True)
        with closing(self._blocks(parser)) as blocks:
            for block in blocks:
                count = len(parser.parse(block, [0])[0])
                if row < count:
                    start, _ = next(islice(parser.data_records(block), row, None))
                    return self.dialect.source.place(start)
                row -= count
        return f"the end of {self.label}"

    def split(self, target_bytes: int) -> list[TableFile]:
        if self.unpacked_bytes <= target_bytes and not self.dialect.source.compression:
            return [self]
        cuts, end = [self.start], self.start
        size = max(1, min(target_bytes // 2, BLOCK_BYTES))
        for block in self._blocks(BlockParser(self.dialect, self.options), size):
            if block.stop - cuts[-1] > target_bytes and end > cuts[-1]:
                cuts.append(block.start)
            end = block.stop
        if len(cuts) == 1:
            return [self]
        pieces: list[TableFile] = []
        for start, stop in zip(cuts, [*cuts[1:], end], strict=True):
            piece = copy.copy(self)
            piece.start, piece.stop, piece.data_stop = start, stop, self.data_stop or end
            piece.unpacked_bytes, piece.notes = stop - start, [] if pieces else list(self.notes)
            pieces.append(piece)
        return pieces

    def _read(
        self, positions: dict[str, int], floats: Sequence[str], options: ReadOptions, compaction: Compaction
    ) -> pa.Table:
        parser = BlockParser(self.dialect, options)
        as_floats = [positions[name] for name in floats]
        as_text = [at for name, at in positions.items() if name not in floats] or [0] * (not floats)
        digits = {positions[name]: most for name, most in compaction.digits.items()}
        kinds = {name: pa.float64() if name in floats else pa.string() for name in positions}
        columns = {name: GrowingColumn(kind, compaction.form_of(name)) for name, kind in kinds.items()}

        def keep(block: TextChunk, parsed: dict[int, pa.Array]) -> None:
            for name, at in positions.items():
                columns[name].append(parsed[at], block.size / max(self.unpacked_bytes, 1))

        _parse_in_order(lambda block: parser.parse(block, as_text, as_floats, digits), keep, self._blocks(parser))
        if parser.guessed_code_page:
            self._note(
                Note(
                    "guessed-encoding",
                    f"{self.label} is not UTF-8, so it was read as Western European ({WESTERN}). "
                    f"If accents look wrong, give {option('encoding')}.",
                )
            )
        return pa.table([column.finish() for column in columns.values()], names=list(positions))

    def _blocks(self, parser: BlockParser, size: int = BLOCK_BYTES) -> Generator[TextChunk, None, None]:
        """The blocks of data. The last few are held back until the foot has been cut off them."""
        more_pieces = self.data_stop not in (None, self.stop)
        blocks = read_blocks(self.dialect.source, parser.grammar, self.start, self.stop, size, more_pieces)
        if self.stop is not None:
            yield from blocks
            return
        held: deque[TextChunk] = deque()
        for block in blocks:
            held.append(block)
            while len(held) > 2 and block.start - held[1].start >= self._foot_bytes():
                yield held.popleft()
        stop = self._find_stop(parser, held)
        for block in held:
            if stop is None or block.start < stop:
                yield block if stop is None else block._replace(size=min(block.size, stop - block.start))
        if held:
            self.stop = held[-1].stop if stop is None else stop

    def _foot_bytes(self) -> int:
        return max(_FOOT_BYTES, 100 * self.dialect.width)

    def _find_stop(self, parser: BlockParser, blocks: Sequence[TextChunk]) -> int | None:
        grammar, source = parser.grammar, self.dialect.source
        records: list[tuple[int, list[bytes]]] = []
        room = self._foot_bytes()
        for block in reversed(blocks):
            end = grammar.end_of_content(block)
            first = grammar.whole_records(block.data, end - room)[0] if end > room else 0
            for at, fields in reversed(list(grammar.records(block.data, first, block.size, last=end))):
                records.append((block.start + at, fields))
            room -= end - first
            if room <= 0:
                break
        rows = [Row(at, [tidy_cell(field) for field in fields]) for at, fields in records[FOOT_ROWS::-1]]

        def read_body(stop: int, positions: list[int]) -> Iterator[list[pa.Array]]:
            loose = BlockParser(self.dialect, self.options, any_text=True)
            for block in read_blocks(source, grammar, self.start, stop):
                columns = loose.parse(block, sorted(set(positions)))
                yield [columns[at] for at in positions]

        ended = not blocks or blocks[-1].data[blocks[-1].size - 1] in b"\r\n"
        foot = find_foot(rows, len(self.names), read_body, source.place, ended)
        self._note(*foot.notes)
        return foot.start

    def _check_points(self, name: str, column: pa.ChunkedArray) -> None:
        """In a file from a country of decimal commas, 1.234 needs another value to settle it."""
        row = first_unsettled(column)
        if row is None:
            return
        if self.data_stop is not None:
            parser, at = BlockParser(self.dialect, self.options), self.names.index(name)
            for block in read_blocks(self.dialect.source, parser.grammar, self.dialect.body_start, self.data_stop):
                if survey_numbers(parser.parse(block, [at])[at], name, self.locate).marks:
                    return
        raise ambiguous_number(column[row].as_py(), name, self.locate(row))


def _parse_in_order(
    parse: Callable[[TextChunk], Result],
    keep: Callable[[TextChunk, Result], None],
    blocks: Generator[TextChunk, None, None],
) -> None:
    """Each thread takes the next block when it is free, so reading and unpacking overlap with parsing."""
    results: dict[int, tuple[TextChunk, Result]] = {}
    faults: dict[int, Exception] = {}
    turn, stopped, taken = threading.Lock(), threading.Event(), 0
    keeping, kept = threading.Lock(), 0

    def work(_: int) -> None:
        nonlocal taken, kept
        while not stopped.is_set():
            try:
                with turn:
                    number, taken = taken, taken + 1
                    block = next(blocks, None)
                if block is None:
                    return
                results[number] = block, parse(block)
                with keeping:
                    while kept in results:
                        keep(*results.pop(kept))
                        kept += 1
            except Exception as fault:
                faults[number] = fault
                stopped.set()

    try:
        map_threads(work, range(thread_count()))
    finally:
        stopped.set()
        with turn:
            blocks.close()
    if faults:
        raise faults[min(faults)]
