"""Parse one block of delimited text.

Kernels parse a plain block, and Arrow a clean one. Any other (with stray quotes, say) is first rewritten record by
record, which is also what finds the line of a fault.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv

from fastcred.files import cells
from fastcred.files.header import Row, preview
from fastcred.files.text.dialect import Dialect
from fastcred.files.text.records import Grammar, TextChunk
from fastcred.support import arrow
from fastcred.support.errors import DataError
from fastcred.values.number_spelling import MISSING_WORDS
from fastcred.values.options import ReadOptions, option

#: A smaller file would not repay loading the kernels.
_KERNEL_BYTES = 8 << 20


class NotPlainNumbers(Exception):
    """A column that was tried as floats needs to be read as text."""


class BlockParser:
    def __init__(self, dialect: Dialect, options: ReadOptions, any_text: bool = False) -> None:
        """With `any_text`, an unknown code page is no fault, because nobody will see the text."""
        self.dialect, self.options, self.any_text = dialect, options, any_text
        self.grammar = Grammar(dialect.delimiter)
        self.guessed_code_page = False
        # Records may leave out the nameless columns at the end.
        names = dialect.names
        self.needed = max(at + 1 for at, name in enumerate(names) if name != f"column {at + 1}" or not at)

    def parse(
        self, block: TextChunk, texts: Sequence[int], floats: Sequence[int] = (), integers: Mapping[int, int] = {}
    ) -> dict[int, pa.Array]:
        """The columns at these positions, without the block's blank rows. For `integers`, see `read_plain`."""
        padding = range(len(self.dialect.names), self.dialect.width)
        for columns in self._shortcuts(block, [*texts, *padding], floats, integers):
            if columns is not None:
                beyond = [columns.pop(at) for at in padding]
                if all(c.null_count == len(c) for c in beyond) and not _any_blank_row(list(columns.values())):
                    return columns
        columns = self._with_arrow(self._rewritten(block), block, texts, floats)
        assert columns is not None
        return columns

    def data_records(self, block: TextChunk) -> Iterator[tuple[int, list[bytes]]]:
        """The byte at which each row of `parse` starts, and its fields."""
        for at, fields in self.grammar.records(block.data, 0, block.size):
            if any(map(cells.tidy_cell, fields)):
                yield block.start + at, fields

    def _shortcuts(
        self, block: TextChunk, texts: Sequence[int], floats: Sequence[int], integers: Mapping[int, int]
    ) -> Iterator[dict[int, pa.Array] | None]:
        """The block as it is, then without its rows of bare delimiters, which spreadsheets often leave."""
        dialect = self.dialect
        if dialect.unpacked_bytes >= _KERNEL_BYTES:
            from fastcred.files.text.plain import read_plain

            mark = self.options.decimal or "."
            columns = read_plain(block, dialect.delimiter, dialect.width, mark, texts, floats, integers)
            yield columns and self._tidied(columns, block)
        if block.regular:
            yield self._with_arrow(memoryview(block.data)[: block.size], block, texts, floats)
        if block.data.find(b'"', 0, block.size) < 0:
            blank_row = rb"\n[ \t" + re.escape(self.grammar.delimiter) + rb"]++(?![^\r\n])"
            yield self._with_arrow(re.sub(blank_row, b"\n", b"\n" + block.data[: block.size]), block, texts, floats)

    def _rewritten(self, block: TextChunk) -> bytes:
        lines, width, named = [], self.dialect.width, len(self.dialect.names)
        between = b'"' + self.grammar.delimiter + b'"'
        for start, fields in self.data_records(block):
            if not self.needed <= len(fields) <= width or any(map(cells.tidy_cell, fields[named:])):
                raise self._ragged(start, fields, block)
            fields += [b""] * (width - len(fields))
            lines.append(b'"' + between.join([field.replace(b'"', b'""') for field in fields]) + b'"')
        return b"\n".join(lines) + b"\n"

    def _with_arrow(
        self, data: bytes | memoryview, block: TextChunk, texts: Sequence[int], floats: Sequence[int]
    ) -> dict[int, pa.Array] | None:
        """None if the records differ in length."""
        types = {str(at): pa.binary() for at in texts} | {str(at): pa.float64() for at in floats}
        names = [str(at) for at in range(self.dialect.width)]
        convert = csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=MISSING_WORDS,  # for the floats only: NA is a good id
            strings_can_be_null=False,
            decimal_point=self.options.decimal or ".",
        )
        try:
            table = csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=self.dialect.delimiter),
                convert,
            )
        except pa.ArrowInvalid as error:
            if floats and "conversion error" in str(error):
                raise NotPlainNumbers from None
            return None
        arrays = (column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns)
        return self._tidied(dict(zip(map(int, table.column_names), arrays, strict=True)), block)

    def _tidied(self, columns: dict[int, pa.Array], block: TextChunk) -> dict[int, pa.Array]:
        for at, array in columns.items():
            if array.type == pa.binary():
                columns[at] = cells.tidy_column(array, lambda raw: self._decode(raw, block))
        return columns

    def _decode(self, raw: bytes, block: TextChunk) -> str:
        decoded, is_utf8 = cells.decode(raw)
        stated = self.options.encoding and cells.is_western_page(self.options.encoding)
        if is_utf8 or self.any_text or (stated and "\ufffd" not in decoded):
            return decoded
        if self.options.encoding is None and cells.looks_western(decoded):
            self.guessed_code_page = True
            return decoded
        start = next((at for at, fields in self.data_records(block) if raw in fields), block.start)
        raise DataError(
            f"The text {arrow.shown(decoded)} on {self.dialect.source.place(start)} is not "
            f"{self.options.encoding or 'UTF-8 or Western European'}. Give the file's code page with "
            f"{option('encoding')}: cp1250 (Central Europe), cp1251 (Cyrillic), cp1252 (Western Europe), "
            "cp932 (Japanese), gbk (Chinese), cp949 (Korean) or another."
        )

    def _ragged(self, start: int, fields: list[bytes], block: TextChunk) -> DataError:
        delimiter, count = self.dialect.delimiter, len(self.dialect.names)
        row = preview(Row(start, [cells.tidy_cell(field) for field in fields[:50]]))
        if len(fields) > count:
            remedy = (
                f"A value that contains {delimiter!r} must be in quotes. "
                f"If the delimiter is not {delimiter!r}, give {option('delimiter')}."
            )
        else:
            remedy = "The file is cut short, or the line is broken or is not data: correct or delete it."
        place = self.dialect.source.place(start)
        return DataError(
            f"There {'is 1 field' if len(fields) == 1 else f'are {len(fields):,} fields'} on {place}, "
            f"but the header has {count:,}: {row}. {remedy}"
        )


def _any_blank_row(columns: list[pa.Array]) -> bool:
    """Whether some row is blank in all these columns. Only then can it be blank in all the others."""
    if not all(column.null_count for column in columns):
        return False
    return bool(np.logical_and.reduce([arrow.flags(column.is_null()) for column in columns]).any())
