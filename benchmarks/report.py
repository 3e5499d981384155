"""Turn pytest-benchmark's results into the tables and plots of docs/benchmarks.md.

Each line of figures names its suite in a comment, so a run replaces the lines of its own suites and keeps the rest.
"""

import json
import re
from collections import defaultdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from xml.etree import ElementTree

from matplotlib.figure import Figure

from benchmarks.measure import OURS

MARKER = "<!-- python -m benchmarks writes all that follows -->"
PACKAGES = ("numba", "numpy", "scipy", "pandas", "pyarrow", "polars", "duckdb", "dask", "actuarcredibility")
MACHINE, SCALING, SKIPPED = "Machine", "Scaling", "Skipped"
HEADERS = {
    "Against rivals": ["Job", OURS, "Beside", "Its time", "Its time over ours"],
    "Whole processes": ["Job", "Who", "Time", "CPU time", "Peak memory", "Its time over ours"],
    "Against one bare read": ["Job", "One read of its columns", "Our time over that", "Extra memory over the input"],
    SCALING: ["Series", "Size, time and peak memory"],
    SKIPPED: ["Job", "Why"],
    MACHINE: ["Suites", "Measured on"],
}


def write_report(results, page, docs, suites):
    """Write `page` into the folder `docs`, with new rows for these suites, and return the text after its marker."""
    prose, _, tables = page.partition(MARKER)
    rows = read_rows(tables)
    for by_suite in rows.values():
        for suite in suites:
            by_suite.pop(suite, None)
    for path in results.glob("*.json"):
        add_rows(rows, json.loads(path.read_text() or '{"benchmarks": []}'))
    for path in results.glob("*.xml"):
        for case in ElementTree.parse(path).iter("testcase"):
            for skip in case.iter("skipped"):
                suite = (case.get("classname") or case.get("name")).rpartition("test_")[2]
                rows[SKIPPED][suite].append([f"`{case.get('name')}`", skip.get("message")])
    text = "\n\n".join(section(title, rows[title]) for title in HEADERS if any(rows[title].values())) + "\n"
    if rows[SCALING].keys() & suites:
        (docs / "images").mkdir(exist_ok=True)
        series = {job: points(cell) for _, found in sorted(rows[SCALING].items()) for job, cell in found}
        plot(series).savefig(docs / "images" / "scaling.png", dpi=80)
    (docs / "benchmarks.md").write_text(f"{prose}{MARKER}\n\n{text}")
    return text


def read_rows(tables):
    """The cells of each row, by section and suite."""
    rows = {title: defaultdict(list) for title in HEADERS}
    for text in tables.split("## ")[1:]:
        for suites, cells in re.findall(r"^\| <!-- (.+?) -->(.*) \|$", text, re.MULTILINE):
            for suite in suites.split():
                rows[text.partition("\n")[0]][suite].append(cells.split(" | "))
    return rows


def add_rows(rows, run):
    jobs, series = defaultdict(dict), defaultdict(list)
    for entry in run["benchmarks"]:
        suite, job = Path(entry["fullname"].partition("::")[0]).stem.removeprefix("test_"), entry["group"]
        rows[MACHINE][suite] = [[suite, machine(run)]]
        details = {"seconds": entry["stats"]["min"]} | entry["extra_info"]
        if "processes" in details:
            rows["Whole processes"][suite] += processes(job, details["processes"])
        elif "size" in details:
            series[suite, job].append(details)
        else:
            jobs[suite, job][details["who"]] = details
    for (suite, job), entrants in jobs.items():
        rows["Against rivals"][suite] += comparisons(job, entrants)
        if "bare read" in entrants:
            rows["Against one bare read"][suite].append(limit(job, entrants[OURS], entrants["bare read"]["seconds"]))
    for (suite, job), found in series.items():
        rows[SCALING][suite].append([job, "; ".join(map(point_text, found))])


def section(title, by_suite):
    tagged = [(suite, row) for suite in sorted(by_suite) for row in by_suite[suite]]
    if title == MACHINE:
        alike = defaultdict(list)
        for suite, (_, description) in tagged:
            alike[description].append(suite)
        tagged = [(" ".join(suites), [", ".join(suites), description]) for description, suites in alike.items()]
    header = HEADERS[title]
    rows = [header, ["---"] * len(header), *([f"<!-- {suite} -->{row[0]}", *row[1:]] for suite, row in tagged)]
    picture = "![Time and peak memory](images/scaling.png)\n\n" * (title == SCALING)
    return f"## {title}\n\n{picture}" + "\n".join(f"| {' | '.join(row)} |" for row in rows)


def machine(run):
    cpu, packages = run["machine_info"]["cpu"], []
    for name in PACKAGES:
        try:
            packages.append(f"{name} {version(name)}")
        except PackageNotFoundError:
            continue
    python = run["machine_info"]["python_version"]
    return f"{cpu['count']} cores of {cpu['brand_raw']}, with Python {python}, {', '.join(packages)}"


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def times(ratio):
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def megabytes(size):
    return f"{size / 1e6:,.0f} MB" if size >= 1e7 else f"{size / 1e6:.2g} MB"


def comparisons(job, entrants):
    ours = entrants[OURS]["seconds"]
    rivals = {who: details["seconds"] for who, details in entrants.items() if who not in (OURS, "bare read")}
    rows = [[job, duration(ours), who, duration(seconds), times(seconds / ours)] for who, seconds in rivals.items()]
    return rows or [[job, duration(ours), "", "", ""]]


def processes(job, entrants):
    ours = entrants[OURS][0]
    return [
        [job, who, duration(seconds), duration(cpu), megabytes(peak), times(seconds / ours) * (who != OURS)]
        for who, (seconds, cpu, peak) in entrants.items()
    ]


def limit(job, ours, read):
    memory = f"{ours['peak_bytes'] / ours['input_bytes']:.2f}×" if "input_bytes" in ours else ""
    return [job, duration(read), times(ours["seconds"] / read), memory]


def point_text(point):
    memory = f", {megabytes(point['peak_bytes'])}" if "peak_bytes" in point else ""
    return f"{point['size']:,}: {duration(point['seconds'])}{memory}"


def points(cell):
    """Undo `point_text` for a series: each size, its seconds, and its megabytes or None."""
    found = re.findall(r"(\d+): (\S+) (m?)s(?: (\S+) MB)?", cell.replace(",", ""))
    return [
        (int(size), float(time) / (1000 if milli else 1), float(peak) if peak else None)
        for size, time, milli, peak in found
    ]


def plot(series):
    figure = Figure(figsize=(13, 7), layout="constrained")
    grid = figure.subplots(2, 3, sharex="col")
    for job, found in series.items():
        column = 0 if "density" in job else 2 if "cores" in job else 1
        for row in range(2):
            if known := [(size, figures[row]) for size, *figures in found if figures[row] is not None]:
                grid[row, column].plot(*zip(*known, strict=True), "o-", label=job)
    for column, label in enumerate(["nodes, n", "contracts or rows", "cores"]):
        for row, quantity in enumerate(["seconds", "peak memory, MB"]):
            axes = grid[row, column]
            axes.set(xlabel=label if row else "", ylabel=quantity)
            if axes.lines:
                axes.legend(fontsize="x-small", loc="upper left")
                if label == "cores":
                    axes.set(xticks=axes.lines[0].get_xdata(), ylim=(0, 1.3 * axes.get_ylim()[1]))
                else:
                    axes.set(xscale="log", yscale="log")
                    axes.set_ylim(top=axes.get_ylim()[1] * 2 ** len(axes.lines))  # room for the legend
    return figure
