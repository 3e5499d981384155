"""Run the solver's benchmark, and write its tables into docs/solver-benchmarks.md."""

import platform
from importlib.metadata import version
from pathlib import Path

from cpuinfo import get_cpu_info

from benchmarks.solver.figures import Sizes, tables
from fastcred.support.threads import serial, serial_blas

PAGE = Path(__file__).parents[2] / "docs" / "solver-benchmarks.md"
MARKER = "<!-- python -m benchmarks.solver writes all that follows -->"

with serial(), serial_blas():
    figures = tables(Sizes())
packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scipy"))
machine = f"Measured on one core of {get_cpu_info()['brand_raw']}, with Python {platform.python_version()}, {packages}."
method = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
PAGE.write_text(f"{method}{MARKER}\n\n{machine}\n\n{figures}", encoding="utf-8")
print(figures)
