"""How the dates of policies are to be read, and what the user is told about it."""

from dataclasses import dataclass, replace

from fastcred.panel.intake.findings import Remark, Report
from fastcred.panel.intake.roles import Roles
from fastcred.support.errors import DataError, Note, coded
from fastcred.support.wording import check_choice, count_of
from fastcred.values.calendar import Calendar
from fastcred.values.dates import NO_DATE, spell_day
from fastcred.values.options import option
from fastcred.values.period_scale import PeriodScale

#: A stretch of cover with no claim is suspect if it should have had this many: that happens once in a thousand.
_EXPECTED_CLAIMS = 7
#: Half a year with none is suspect sooner: this happens once in a hundred.
_FEW_CLAIMS, _HALF_A_YEAR = 4.6, 183
_FORTNIGHT = 14
_CHOICES = {"end_is": ("inclusive", "exclusive"), "repeats": ("refuse", "sum"), "weight_is": ("rate", "total")}


@dataclass(frozen=True, eq=False)
class DatesSeen:
    """What must be known of all policies and claims before any term is split."""

    #: Renewals that start on the end date of the term before, and on the day after it.
    same_day: int
    next_day: int
    open_ended: int
    last_start: int
    first_claim: int
    last_claim: int

    def merge(self, other: "DatesSeen") -> "DatesSeen":
        return DatesSeen(
            self.same_day + other.same_day,
            self.next_day + other.next_day,
            self.open_ended + other.open_ended,
            max(self.last_start, other.last_start),
            min(self.first_claim, other.first_claim),
            max(self.last_claim, other.last_claim),
        )


@dataclass(frozen=True)
class Cover:
    """Days count from 1970. What is None is left to the data."""

    calendar: Calendar
    since: int | None = None
    as_of: int | None = None
    end_is: str | None = None
    repeats: str | None = None
    weight_is: str | None = None
    #: Whether each term has its claims on its own row, and so stays whole.
    whole_terms: bool = False
    seen: DatesSeen | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.first_day > self.last_day:
            raise DataError(f"since, {spell_day(self.first_day)}, is after as_of, {spell_day(self.last_day)}.")

    def settled(self, seen: DatesSeen) -> "Cover":
        return replace(self, seen=seen)

    @property
    def scale(self) -> PeriodScale:
        unit = self.calendar.unit
        return PeriodScale("season" if unit == "year" and self.calendar.moved else unit)

    @property
    def first_day(self) -> int:
        return -NO_DATE if self.since is None else self.since

    @property
    def last_day(self) -> int:
        return NO_DATE if self.as_of is None else self.as_of

    @property
    def inclusive(self) -> bool:
        assert self.seen is not None
        return self.end_is == "inclusive" if self.end_is else self.seen.same_day <= self.seen.next_day

    @property
    def in_force_until(self) -> int:
        """The last day of a term with no end."""
        assert self.seen is not None
        if self.as_of is not None:
            return self.as_of
        return self.seen.last_start if self.seen.last_claim == -NO_DATE else self.seen.last_claim


@dataclass(frozen=True, eq=False)
class CoverReport(Report):
    cover: Cover
    #: Days of cover before the first claim, in all, and after the last claim.
    days: tuple[int, ...]
    first_day: int
    last_day: int
    claims: int = 0
    overlaps: int = 0
    overlap: str = ""

    def merge(self, other: "CoverReport") -> "CoverReport":
        return CoverReport(
            self.cover,
            tuple(one + two for one, two in zip(self.days, other.days, strict=True)),
            min(self.first_day, other.first_day),
            max(self.last_day, other.last_day),
            self.claims + other.claims,
            self.overlaps + other.overlaps,
            self.overlap or other.overlap,
        )

    def notes(self, roles: Roles) -> list[str]:
        notes = [self._end_note(roles), *self._quiet_stretches(roles)]
        if self.overlaps and self.cover.repeats is None:
            notes += coded(
                "overlapping-terms",
                f"{count_of(self.overlaps, 'term')} started while another of the same contract was running, such as "
                f"{self.overlap}. Each day counts once, under the term that started last. If such terms cover "
                f"different things, as the vehicles of a fleet, add them up with {option('repeats', 'sum')}.",
            )
        return notes

    def _end_note(self, roles: Roles) -> str:
        cover, seen = self.cover, self.cover.seen
        assert seen is not None
        reading = f"{roles.end!r} is read as the {'last day covered' if cover.inclusive else 'first day not covered'}"
        if cover.end_is:
            return Remark(f"{reading}.")
        against, backing = sorted([seen.same_day, seen.next_day])
        when = "the day after it" if cover.inclusive else "that day"
        reason = f", as {count_of(backing, 'term')} of {against + backing:,} renewed on {when}" if backing else ""
        other = option("end_is", "exclusive" if cover.inclusive else "inclusive")
        note = f"{reading}{reason}. If it is not, give {other}."
        return Remark(note) if cover.inclusive else Note("end-date", note)

    def _quiet_stretches(self, roles: Roles) -> list[str]:
        cover, seen, notes = self.cover, self.cover.seen, []
        assert seen is not None
        before, total, after = self.days
        rate = self.claims / max(total - before - after, 1)
        give_as_of = f"Give the date of the extract with {option('as_of')}."
        if cover.as_of is None and seen.open_ended:
            notes += coded(
                "open-terms",
                f"{count_of(seen.open_ended, 'term')} with no {roles.end!r} counted as in force until "
                f"{spell_day(cover.in_force_until)}, the last day that the data show. {give_as_of}",
            )
        if not self.claims:
            return notes
        late, early = self.last_day - seen.last_claim, seen.first_claim - self.first_day
        if cover.as_of is not None:
            give_as_of = f"Check that {option('as_of')} is the date up to which claims are listed."
        # Claims that are dated by month alone all fall on its first day.
        gap = 31 if spell_day(seen.first_claim)[-2:] == spell_day(seen.last_claim)[-2:] == "01" else _FORTNIGHT
        long_after = late > _HALF_A_YEAR and (cover.as_of is None or rate * after > _FEW_CLAIMS)
        if long_after or (late > gap and rate * after > _EXPECTED_CLAIMS):
            notes += coded(
                "unearned-cover",
                f"Cover runs until {spell_day(self.last_day)}, well past the last claim on "
                f"{spell_day(seen.last_claim)}. The time between counts as free of claims. {give_as_of}",
            )
        if (early > _HALF_A_YEAR or (early > 31 and before > 0.02 * total)) and rate * before > _EXPECTED_CLAIMS:
            notes += coded(
                "early-cover",
                f"Cover starts on {spell_day(self.first_day)}, well before the first claim on "
                f"{spell_day(seen.first_claim)}, and that time counts as free of claims. If the list of claims "
                f"starts later, give its first day with {option('since')}.",
            )
        return notes
