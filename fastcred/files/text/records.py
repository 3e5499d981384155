"""Cut delimited text into records, and into blocks of whole records, even where quotes hold line ends."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastcred.files import limits
from fastcred.files.source import TextSource
from fastcred.support.errors import DataError

BLOCK_BYTES = 2 << 20
_QUOTE = ord('"')


class TextChunk(NamedTuple):
    start: int
    data: bytes  # may run on past the block
    size: int
    regular: bool  # each quote opens or closes a field, so Arrow will read it as `Grammar` does

    @property
    def stop(self) -> int:
        return self.start + self.size


class Grammar:
    """RFC 4180, and also: spaces around a quoted field, and quotes inside an unquoted one."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter.encode()
        ends = re.escape(self.delimiter) + rb"\r\n"
        space = b"" if delimiter == " " else b" *+"
        quoted = space + rb'"((?:[^"]++|"")*+)"' + space + b"(?![^" + ends + b"])"
        bare = b"((?:" + space + b'"[^"' + ends + b']*+"|(?!' + space + b'"))[^' + ends + b"]*+)"
        field = b"(?:" + quoted + b"|" + bare + b")"
        uncaptured = re.sub(rb"(?<!\\)\((?!\?)", b"(?:", field)
        record = uncaptured + b"(?:" + re.escape(self.delimiter) + uncaptured + b")*+"
        self._field = re.compile(field)
        self._record = re.compile(record + rb"(?:\r\n?|\n|\Z)")
        self._records = re.compile(b"(?:" + record + rb"(?:\r\n?|\n))*+")
        self._line = re.compile(rb"([^\r\n]*+)(?:\r\n?|\n|\Z)")
        self._content = re.compile(rb'[^ \t"\x1a' + ends + b"]")
        self._beside_quote = np.isin(np.arange(256), list(self.delimiter + b'"\r\n'))

    def records(self, data: bytes, start: int, stop: int, last: int | None = None) -> Iterator[tuple[int, list[bytes]]]:
        """The first byte and the fields of each record that starts before `last`.

        A line with a stray quote is split as if it had none.
        """
        while start < (stop if last is None else last):
            line = self._line.match(data, start, stop)
            assert line
            record = self._record.match(data, start, stop) if _QUOTE in line[1] else None
            yield start, self._fields(data, start, stop) if record else line[1].split(self.delimiter)
            start = (record or line).end()

    def whole_records(self, data: bytes, stop: int) -> tuple[int, bool]:
        """Where the last record that ends by `stop` ends, and whether the quotes up to there are regular."""
        end = _after_last_line(data, stop)
        if data.find(b'"', 0, end) < 0:
            return end, True
        content = np.frombuffer(data, np.uint8, end)
        quotes = np.flatnonzero(content == _QUOTE)
        # Index -1 is the final line end, which is just what stands before a quote at the very start.
        before, after = content.take(quotes[0::2] - 1), content.take(quotes[1::2] + 1)
        if self._beside_quote.take(before).all() and self._beside_quote.take(after).all():
            count = len(quotes)
            while count % 2:
                end = _after_last_line(data, int(quotes[count - 1]))
                count = int(np.searchsorted(quotes, end))
            return end, True
        matched = self._records.match(data, 0, end)
        assert matched
        return matched.end(), False

    def is_blank(self, block: TextChunk) -> bool:
        return self._content.search(block.data, 0, block.size) is None

    def end_of_content(self, block: TextChunk) -> int:
        return len(block.data[: block.size].rstrip(b' \t"\x1a\r\n' + self.delimiter))

    def _fields(self, data: bytes, start: int, stop: int) -> list[bytes]:
        fields = []
        while True:
            field = self._field.match(data, start, stop)
            assert field
            fields.append(field[2] if field[1] is None else field[1].replace(b'""', b'"'))
            start = field.end() + 1
            if start > stop or data[start - 1 : start] != self.delimiter:
                return fields


def read_blocks(
    source: TextSource, grammar: Grammar, start: int, stop: int | None, size: int = BLOCK_BYTES, resumable: bool = False
) -> Iterator[TextChunk]:
    """The blocks that are not blank, from one record's start to another's or to the end."""
    rest = b""
    with source.open(start, resumable) as stream:
        while True:
            wanted = min(max(size, len(rest)), limits.LINE_BYTES + 1 - len(rest))
            fresh = stream.read(wanted if stop is None else min(wanted, stop - stream.position))
            if not fresh and stop is not None and stream.position < stop:
                raise DataError(f"{source.label} became shorter while it was being read. Run this again.")
            if not fresh and not rest:
                return
            data = rest + (fresh or b"\n")
            end, regular = grammar.whole_records(data, len(data))
            if not end and (not fresh or len(data) > limits.LINE_BYTES):
                raise endless_record(data, source.place(start))
            block = TextChunk(start, data, end if fresh else min(end, len(rest)), regular)
            if not grammar.is_blank(block):
                yield block
            start, rest = block.stop, data[end : len(rest) + len(fresh)]
            if stream.seekable and fresh and end and len(rest) < size:  # cheaper than joining to the next
                stream.skip_to(start)
                rest = b""


def endless_record(data: bytes, place: str) -> DataError:
    if b"\n" in data or b"\r" in data:
        return DataError(
            f'A quote (") on {place} opens a value, and no quote closes it properly. '
            "The file is cut short, or that quote is stray: remove it."
        )
    return DataError(
        f"The text on {place} runs on for more than {limits.LINE_BYTES >> 20} MB, which is the limit for a "
        "line. The file is damaged or is not a table."
    )


def _after_last_line(data: bytes, stop: int) -> int:
    end = data.rfind(b"\n", 0, stop) + 1
    return max(end, data.rfind(b"\r", end, stop) + 1)
