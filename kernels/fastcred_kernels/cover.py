"""Split the terms of policies over periods, and find the period of each claim.

Days count from 1970. Contract j has the terms offsets[j] to offsets[j + 1]. A spell is a stretch of cover from
`start` up to but not including `stop`. Period p starts on edges[p], and day d is in period period_of[d − edges[0]].
"""

from fastcred_kernels.compiler import Floats, Integers, inlined, lean_kernel


@inlined
def _comes_after(start: int, end: int, weight: float, other_start: int, other_end: int, other_weight: float) -> bool:
    if start != other_start:
        return start > other_start
    return end < other_end if end != other_end else weight > other_weight


@lean_kernel
def sort_terms(offsets: Integers, start: Integers, end: Integers, weight: Floats, place: Integers) -> None:
    """Shell's sort within each contract: by start, and then the longer and the lighter term first."""
    for contract in range(len(offsets) - 1):
        first, last = offsets[contract], offsets[contract + 1]
        gap = 1
        while 9 * gap < last - first:
            gap = 3 * gap + 1
        while gap:
            for term in range(first + gap, last):
                own_start, own_end, own_weight, own_place = start[term], end[term], weight[term], place[term]
                at = term
                while at - gap >= first and _comes_after(
                    start[at - gap], end[at - gap], weight[at - gap], own_start, own_end, own_weight
                ):
                    start[at], end[at] = start[at - gap], end[at - gap]
                    weight[at], place[at] = weight[at - gap], place[at - gap]
                    at -= gap
                start[at], end[at], weight[at], place[at] = own_start, own_end, own_weight, own_place
            gap //= 3


@lean_kernel
def count_joints(offsets: Integers, start: Integers, end: Integers, exclusive: Integers) -> tuple[int, int]:
    """How many terms start on the `exclusive` end of the one before, and how many on the day after its `end`."""
    same_day = next_day = 0
    for contract in range(len(offsets) - 1):
        for term in range(offsets[contract] + 1, offsets[contract + 1]):
            same_day += start[term] == exclusive[term - 1] and start[term - 1] < exclusive[term - 1]
            next_day += start[term] == end[term - 1] + 1
    return same_day, next_day


@lean_kernel
def count_overlaps(offsets: Integers, start: Integers, stop: Integers, found: Integers) -> None:
    """Count the terms that start while an earlier one runs, and note the first of them.

    `found` gets a row of those two figures for terms that start later than that one, and a row for those that tie.
    """
    for contract in range(len(offsets) - 1):
        reach = -(1 << 31)
        for term in range(offsets[contract], offsets[contract + 1]):
            if start[term] < min(reach, stop[term]):
                kind = 1 if start[term] == start[term - 1] else 0
                found[kind, 1] = term if found[kind, 0] == 0 else found[kind, 1]
                found[kind, 0] += 1
            reach = max(reach, stop[term])


@lean_kernel
def flatten_terms(
    offsets: Integers, start: Integers, stop: Integers, running: Integers, spell_offsets: Integers, spells: Integers
) -> None:
    """Give each day to the last term that covers it. `spells` gets rows of starts, stops and terms.

    `running` is a stack of the terms that may take over again when a later one ends.
    """
    count = 0
    for contract in range(len(offsets) - 1):
        last, depth, day = offsets[contract + 1], 0, 0
        for term in range(offsets[contract], last + 1):
            until = start[term] if term < last else (1 << 31) - 1
            while depth and day < until:
                top = running[depth - 1]
                if stop[top] > day:
                    spells[0, count], spells[1, count], spells[2, count] = day, min(stop[top], until), top
                    day = spells[1, count]
                    count += 1
                else:
                    depth -= 1
            if term < last:
                running[depth], day = term, until
                depth += 1
        spell_offsets[contract + 1] = count


@lean_kernel
def count_rows(
    offsets: Integers,
    start: Integers,
    stop: Integers,
    weight: Floats,
    edges: Integers,
    period_of: Integers,
    first_rows: Integers,
    lengths: Integers,
) -> None:
    """Count each contract's periods with cover, and note at which of them each spell starts: −1 if it is void."""
    for contract in range(len(lengths)):
        rows, latest = 0, -1
        for spell in range(offsets[contract], offsets[contract + 1]):
            first_rows[spell] = -1
            if start[spell] < stop[spell] and weight[spell] > 0.0:
                first, last = period_of[start[spell] - edges[0]], period_of[stop[spell] - 1 - edges[0]]
                # Spells come in order of start, so the periods from `first` to `latest` all have rows already.
                first_rows[spell] = rows - max(latest + 1 - first, 0)
                if last > latest:
                    rows, latest = first_rows[spell] + last - first + 1, last
        lengths[contract] = rows


@lean_kernel
def spread_exposure(
    offsets: Integers,
    start: Integers,
    stop: Integers,
    weight: Floats,
    edges: Integers,
    period_of: Integers,
    first_rows: Integers,
    row_offsets: Integers,
    divisors: Floats,
    period: Integers,
    exposure: Floats,
) -> None:
    """Fill each row's period, and its weighted days of cover over that period's divisor."""
    for contract in range(len(offsets) - 1):
        for row in range(row_offsets[contract], row_offsets[contract + 1]):
            exposure[row] = 0.0
        for spell in range(offsets[contract], offsets[contract + 1]):
            if first_rows[spell] >= 0:
                row, now = row_offsets[contract] + first_rows[spell], period_of[start[spell] - edges[0]]
                while edges[now] < stop[spell]:
                    period[row] = now
                    exposure[row] += weight[spell] * (min(stop[spell], edges[now + 1]) - max(start[spell], edges[now]))
                    row, now = row + 1, now + 1
        for row in range(row_offsets[contract], row_offsets[contract + 1]):
            exposure[row] /= divisors[period[row]]


@lean_kernel
def count_days(start: Integers, stop: Integers, first: int, last: int) -> tuple[int, int, int]:
    """The days of cover before `first`, in all, and after `last`."""
    before = total = after = 0
    for spell in range(len(start)):
        before += max(min(stop[spell], first) - start[spell], 0)
        total += max(stop[spell] - start[spell], 0)
        after += max(stop[spell] - max(start[spell], last + 1), 0)
    return before, total, after


@lean_kernel
def find_spells(
    offsets: Integers,
    start: Integers,
    stop: Integers,
    first_rows: Integers,
    contracts: Integers,
    days: Integers,
    found: Integers,
) -> None:
    """For each claim, a spell of its contract that covers its day, or −1."""
    for claim in range(len(found)):
        found[claim] = -1
        if contracts[claim] < 0:
            continue
        first = low = offsets[contracts[claim]]
        high = offsets[contracts[claim] + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if start[middle] <= days[claim] else (low, middle)
        for spell in range(low - 1, first - 1, -1):
            if days[claim] < stop[spell] and first_rows[spell] >= 0:
                found[claim] = spell
                break


@lean_kernel
def heaviest_labels(offsets: Integers, labels: Integers, weight: Floats, sums: Floats, heaviest: Integers) -> None:
    """For each stretch, the label with the most weight; in a tie the greater. `sums` is a zero for each label."""
    for row in range(len(heaviest)):
        for piece in range(offsets[row], offsets[row + 1]):
            sums[labels[piece]] += weight[piece]
        best = labels[offsets[row]]
        for piece in range(offsets[row], offsets[row + 1]):
            label = labels[piece]
            if sums[label] > sums[best] or (sums[label] == sums[best] and label > best):
                best = label
        heaviest[row] = best
        for piece in range(offsets[row], offsets[row + 1]):
            sums[labels[piece]] = 0.0
