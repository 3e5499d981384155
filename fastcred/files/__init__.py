"""Files as actuaries have them: reading, turning text into values, and writing."""

from fastcred.files.arrays import Locate
from fastcred.files.atomic import atomic_path
from fastcred.files.columns import find_column, match_column
from fastcred.files.ids import ids_are_integers
from fastcred.files.numbers import NumberEvidence, parse_numbers, survey_numbers
from fastcred.files.opening import open_table
from fastcred.files.options import ReadOptions
from fastcred.files.period_evidence import PeriodEvidence
from fastcred.files.period_scale import PeriodScale
from fastcred.files.periods import parse_periods, survey_periods
from fastcred.files.table import TableFile
from fastcred.files.wide import WideLayout, find_wide
from fastcred.files.writing import PathLike, check_output, write_table

__all__ = [
    "Locate",
    "NumberEvidence",
    "PathLike",
    "PeriodEvidence",
    "PeriodScale",
    "ReadOptions",
    "TableFile",
    "WideLayout",
    "atomic_path",
    "check_output",
    "find_column",
    "find_wide",
    "ids_are_integers",
    "match_column",
    "open_table",
    "parse_numbers",
    "parse_periods",
    "survey_numbers",
    "survey_periods",
    "write_table",
]
