"""The tables of all sectors as one: sheets are stacked, and steps that they share are stated once."""

from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

import numpy as np
import pyarrow as pa

from fastcred.core.rating_tables import Step, Tables, quoted
from fastcred.models.shared.tables.steps import SECTOR, add_labelled, matching

_WHOLE = "Whole portfolio"


def sector_tables(labels: pa.Table, whole: Tables, sectors: Sequence[Tables | None]) -> Tables:
    """`sectors` has an entry for each row of `labels`, which is None if the whole portfolio's fit stands in."""
    parts, names, tables = {_WHOLE: whole}, [], Tables()
    for row, own in zip(labels.to_pylist(), sectors, strict=True):
        name = _WHOLE if own is None else f"Sector {' / '.join(label or '(blank)' for label in row.values())}"
        while own is not None and name in parts:
            name += "*"
        parts[name] = own or whole
        names.append(name)
    sheet, headings = add_labelled(tables, "Sectors", "Whose figures each sector uses.", labels, {"figures": names})
    tables.step(
        SECTOR,
        f"otherwise(lookup([figures], {matching(headings)}), {quoted(_WHOLE)})",
        "Find whose figures the contract uses; for a sector that is not listed, the whole portfolio's. "
        f"In every sheet that has a column '{SECTOR}', read only those rows from now on.",
        sheet=sheet,
    )
    methods = list(dict.fromkeys(tuple(part.steps) for part in parts.values()))
    if len(methods) > 1:
        for part in parts.values():
            meaning = "A step that names methods is taken only if this is one of them"
            part.constant("method", methods.index(tuple(part.steps)) + 1, meaning)
    tables.steps += _merged(methods)
    _stack(tables, parts)
    return tables


def _merged(methods: Sequence[Sequence[Step]]) -> list[Step]:
    """One list that holds each method's steps in their order."""
    steps: list[Step] = []
    users: list[tuple[int, ...]] = []
    for number, own in enumerate(methods, 1):
        changes = SequenceMatcher(None, steps, own, autojunk=False).get_opcodes()
        for change, start, stop, first, last in reversed(changes):
            if change == "equal":
                users[start:stop] = [(*known, number) for known in users[start:stop]]
            else:
                steps[stop:stop], users[stop:stop] = own[first:last], [(number,)] * (last - first)
    pairs = zip(steps, users, strict=True)
    return [step._replace(methods=used if len(used) < len(methods) else ()) for step, used in pairs]


def _stack(tables: Tables, parts: Mapping[str, Tables]) -> None:
    for name in dict.fromkeys(name for part in parts.values() for name in part.sheets):
        sheets = {sector: part.sheets[name] for sector, part in parts.items() if name in part.sheets}
        sizes = {sector: len(next(iter(sheet.columns.values()))) for sector, sheet in sheets.items()}
        columns = {SECTOR: [sector for sector, size in sizes.items() for _ in range(size)]}
        for heading in dict.fromkeys(heading for sheet in sheets.values() for heading in sheet.columns):
            pieces = (sheet.columns.get(heading, [np.nan] * sizes[sector]) for sector, sheet in sheets.items())
            columns[heading] = [entry for piece in pieces for entry in piece]
        tables.sheet(name, next(iter(sheets.values())).about, columns)
