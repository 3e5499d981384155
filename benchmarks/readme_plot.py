"""Draw the README's plot: python benchmarks/readme_plot.py FOLDER, where the folder holds lgpif.csv.

That file is Data/WiscPropFund.csv of github.com/OpenActTexts/LDAVer2: the Wisconsin Local Government Property
Insurance Fund, from the Wisconsin Office of the Insurance Commissioner, published by Edward W. Frees and the
authors of Loss Data Analytics (CC BY 4.0).
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import fastcred as fc

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "optimal-vs-linear.png"
CREDIT = (
    "Data: Wisconsin Local Government Property Insurance Fund, 2006–2010. Office of the Insurance Commissioner; "
    "E. W. Frees and others, Loss Data Analytics (CC BY 4.0)."
)


def draw(folder: Path, picture: Path) -> None:
    rows = pd.read_csv(folder / "lgpif.csv")
    rows["weight"] = rows["BCcov"] / 1e6
    panel = fc.Panel(rows, contract="PolicyNum", period="Year", claims="BCClaim")
    backtest = fc.backtest(panel)
    print(backtest.summary())

    sheet = Figure(figsize=(10, 3.9), layout="constrained")
    left, right = sheet.subplots(1, 2)
    fc.OptimalSemilinear().fit(panel).plot(panel, ax=left)
    left.set_xlabel("A year's claims per $1m insured (log scale)")
    left.set_title("What a year adds to the premium", loc="left", fontsize="medium", fontweight="bold")

    for name, label, style in (
        ("optimal", "Ranked by the optimal premium", {"color": "#0072B2", "marker": "o"}),
        ("buhlmann-straub", "Ranked by the linear premium", {"color": "#D55E00", "marker": "o", "linestyle": "--"}),
    ):
        claims = backtest.deciles.loc[name, "actual"]
        right.plot(range(0, 101, 10), [0, *(100 * claims.cumsum() / claims.sum())], label=label, markersize=4, **style)
    right.plot([0, 100], [0, 100], color="#8A8F98", linewidth=0.8, label="No ranking")
    right.set(xlabel="% of the sum insured, cheapest premiums first", ylabel="% of the claims that followed")
    title = f"Backtest, {backtest.periods[0]} to {backtest.periods[-1]}"
    right.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    right.legend(frameon=False, fontsize="small")
    right.spines[["top", "right"]].set_visible(False)

    sheet.supxlabel(CREDIT, fontsize="x-small", color="#565E69")
    sheet.savefig(picture, dpi=100, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Draw the README's plot.")
    parser.add_argument("folder", type=Path, help="the folder that holds lgpif.csv")
    parser.add_argument("-o", "--output", type=Path, default=PICTURE)
    arguments = parser.parse_args()
    draw(arguments.folder, arguments.output)
