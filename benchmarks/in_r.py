"""Run a rival in R. Its script times itself, so that R's start and its reading of the data do not count."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest


def require_r(package):
    if shutil.which("Rscript") is None:
        pytest.skip("R is not installed")
    if subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode:
        pytest.skip(f"R's package {package} is not installed")


def run_r(script, matrix, folder):
    """Give the script a matrix of doubles. It answers with its seconds and then its figures."""
    given, answer = folder / "given.bin", folder / "answer.bin"
    np.asarray(matrix, np.float64).T.tofile(given)
    subprocess.run(["Rscript", *map(str, (Path(__file__).parent / script, given, *matrix.shape, answer))], check=True)
    figures = np.fromfile(answer)
    return float(figures[0]), figures[1:]
