"""`fastcred solve`."""

import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from fastcred.cli.data_options import storage_option
from fastcred.support.tables import Table

if TYPE_CHECKING:
    from fastcred.fredholm import Solution

_MOST_NUMBERS = 100_000


def _numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    """Read a list such as 1-10,20,50."""
    if text is None:
        return None
    numbers: list[float] = []
    for part in text.replace(" ", "").split(","):
        if (span := re.fullmatch(r"(\d{1,15})-(\d{1,15})", part)) and 0 <= int(span[2]) - int(span[1]) < _MOST_NUMBERS:
            numbers += range(int(span[1]), int(span[2]) + 1)
        elif re.fullmatch(r"-?\d+(\.\d+)?", part):
            numbers.append(int(part) if part.isdecimal() else float(part))
        else:
            raise click.BadParameter(f"{part!r} is neither a number nor a short rising range. Write as in 1-10,20,50.")
    return numbers


def _table_file(context: click.Context, parameter: click.Parameter, path: str) -> str:
    return path if "://" in path else str(click.Path(exists=True, dir_okay=False).convert(path, parameter, context))


@click.command()
@click.argument("table", callback=_table_file)
@click.option("--periods", default="1-10", show_default=True, callback=_numbers, help="Periods observed: 1-10,20,50.")
@click.option("--functions", metavar="LIST", help="Hold f to a mix of these, beside the optimum: cap:2,indicator.")
@click.option("--adjust", is_flag=True, help="Make the table semidefinite by De Vylder and Ballegeer's method.")
@click.option("--k0", type=int, help="Adjust, keeping the frequencies up to this many claims in two periods.")
@click.option("--beta", type=float, help="Adjust, with this damping of the extrapolated tail.")
@click.option("--values", callback=_numbers, help="The claim of each row, in place of any labels: 0-5 or 0,1,2.4.")
@click.option("--labels/--no-labels", default=None, help="Whether the first row and column are labels.")
@click.option("--delimiter", help="Between fields. Found from the file by default.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark. Found from the file by default.")
@click.option("-o", "--output", metavar="FILE", help="Also write the results in full, as .csv, .parquet or .xlsx.")
@storage_option
def solve(
    table: str,
    periods: list[int],
    functions: str | None,
    adjust: bool,
    k0: int | None,
    beta: float | None,
    values: list[float] | None,
    labels: bool | None,
    delimiter: str | None,
    decimal: str | None,
    output: str | None,
) -> None:
    """Find the optimal premium for a two-period table of counts.

    TABLE has the number of contracts with i claims in one period (row) and j in another (column).
    The premium after t periods is the sum of the t components f(claim) in the line for t.
    With --functions, gain_kept is the share of the optimum's gain over the linear premium that they keep.
    """
    import numpy as np
    import pyarrow as pa

    from fastcred import fredholm
    from fastcred.files import check_output, write_table
    from fastcred.fredholm.discrete.table_file import read_counts
    from fastcred.support.wording import figure, first_few
    from fastcred.values.options import ReadOptions

    if output:
        check_output(output, [table])
    counts, claims = read_counts(table, ReadOptions(delimiter=delimiter, decimal=decimal), labels=labels, values=values)
    joint = fredholm.JointTable.from_counts(counts, claims)
    if adjust or k0 is not None or beta is not None:
        joint = joint.adjusted(k0=k0, beta=beta)
    solutions = fredholm.solve(joint, periods=periods)
    best, possible = list(solutions.values()), claims[joint.margins > 0]
    found = best
    if functions is not None:
        found = list(fredholm.solve(joint, periods=periods, functions=functions.split(",")).values())
    components = np.array([solution(possible) for solution in found])
    columns: dict[str, Sequence[Any]] = {
        "periods": list(solutions),
        **{f"f({claim:.15g})": heights.tolist() for claim, heights in zip(possible, components.T, strict=True)},
        **({} if functions is None else _beside_optimum(found, best)),
        "optimal_error": [solution.mean_square_error for solution in best],
        "linear_error": [solution.linear_mean_square_error for solution in found],
        "linear_credibility": [solution.linear_credibility for solution in found],
    }
    if output:
        write_table(pa.table(columns), output)
    click.echo(f"A total of {figure(counts.sum())}, on the claims {first_few([f'{claim:g}' for claim in claims])}")
    if (made := joint.adjustment) and made.k0 is None:
        click.echo("Adjusted to a mixture of Poisson distributions")
    elif made:
        tail = f", beta = {made.beta:g}, alpha = {made.alpha:.12g}" if made.beta else ", so nothing is extrapolated"
        click.echo(f"Adjusted with k0 = {made.k0}{tail}")
    click.echo(f"Collective mean {figure(found[0].collective_mean)}\n")
    cells = [[name, *(_shown(number) for number in numbers)] for name, numbers in columns.items()]
    click.echo(textwrap.dedent(Table((), list(zip(*cells, strict=True)), words=0).as_text()))


def _beside_optimum(rules: list["Solution"], best: list["Solution"]) -> dict[str, Sequence[Any]]:
    def gain_kept(rule: "Solution", optimum: "Solution") -> float | None:
        linear = optimum.linear_mean_square_error
        gain = linear - optimum.mean_square_error
        return (linear - rule.mean_square_error) / gain if gain > optimum.tolerance * linear else None

    factors: dict[str, list[float]] = {}
    for rule in rules:
        assert rule.functions is not None and rule.factors is not None
        # A function named twice has its factor at the first mention.
        for name in dict.fromkeys(rule.functions):
            factors.setdefault(f"z({name})", []).append(float(rule.factors[rule.functions.index(name)]))
    return {
        **factors,
        "gain_kept": list(map(gain_kept, rules, best)),
        "functions_error": [rule.mean_square_error for rule in rules],
    }


def _shown(number: float | None) -> str:
    if number is None:
        return "-"
    if isinstance(number, int):
        return str(number)
    return f"{number:.6f}" if 1e-4 <= abs(number) < 1e9 or number == 0 else f"{number:.3e}"
