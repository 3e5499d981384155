"""The optimal semilinear premium for a model of the risks: De Vylder's Fredholm equation."""

from fastcred.fredholm.density.joint import JointDensity
from fastcred.fredholm.discrete.portfolio import FinitePortfolio
from fastcred.fredholm.discrete.table import JointTable
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solutions import Solutions
from fastcred.fredholm.solver import solve

__all__ = ["FinitePortfolio", "JointDensity", "JointTable", "Solution", "Solutions", "solve"]
