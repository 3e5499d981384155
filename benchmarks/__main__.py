"""Run the benchmarks, and write their table and plots into docs/benchmarks.md."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.report import write_report

ROOT = Path(__file__).parents[1]
SUITES = {path.stem.removeprefix("test_"): path for path in sorted(ROOT.glob("benchmarks/test_*.py"))}


def run(suites, results, quick):
    """A process for each suite keeps one's memory out of the next one's times. The quick size shares one."""
    for names in [suites] if quick and suites else [[name] for name in suites]:
        stem = results / names[0]
        command = [sys.executable, "-m", "pytest", "-q", "--benchmark-quiet", *(SUITES[name] for name in names)]
        command += [f"--benchmark-json={stem}.json", f"--junitxml={stem}.xml", *(["--quick"] if quick else [])]
        if subprocess.run(command, cwd=ROOT).returncode:
            sys.exit(f"A benchmark failed in {', '.join(names)}, so nothing was written.")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="check the answers at a small size, and leave docs/ alone")
    parser.add_argument("--only", nargs="+", choices=SUITES, help="run these, and leave the page's other rows alone")
    options = parser.parse_args()
    suites = options.only or list(SUITES)
    with tempfile.TemporaryDirectory() as scratch:
        results, page = Path(scratch), ROOT / "docs" / "benchmarks.md"
        run(suites, results, options.quick)
        text, docs = ("", results) if options.quick else (page.read_text(), page.parent)
        print(write_report(results, text, docs, suites))


main()
