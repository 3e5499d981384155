"""The optimal semilinear premium for a model of the risks: De Vylder's Fredholm equation."""

from fastcred.fredholm.density import JointDensity
from fastcred.fredholm.portfolio import FinitePortfolio
from fastcred.fredholm.solution import Solution, Solutions
from fastcred.fredholm.solver import solve
from fastcred.fredholm.table import JointTable

__all__ = ["FinitePortfolio", "JointDensity", "JointTable", "Solution", "Solutions", "solve"]
