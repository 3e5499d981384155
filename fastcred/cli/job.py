"""A command's run as a scheduler sees it: outputs that appear together, a status, and a summary in JSON."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any

import click

from fastcred import __version__
from fastcred.cli.data_options import input_paths, list_option, shown
from fastcred.support.errors import DataError, code_of

_OUTPUTS = {"output": "", "tables": "Rating tables", "report": "Report", "unused_claims": "Unused claims"}


class StoppedByWarning(click.ClickException):
    exit_code = 3


@dataclass
class Job:
    #: A path or a place.
    summary: Any = None
    started: float = field(default_factory=time.monotonic)
    #: By message, its code.
    warnings: dict[str, str] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(("rows", "contracts", "total")))
    outputs: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, words: Sequence[str]) -> "Job":
        """The summary's name is taken from the words as typed, so that a mistyped option is summarised too."""
        words = [part for word in words for part in (word.split("=", 1) if word.startswith("--") else [word])]
        path = words[words.index("--summary") + 1] if "--summary" in words[:-1] else ""
        return cls(path if path.lower().endswith(".json") and not _is_repeated(path, words) else None)

    def tell(self, warning: Any, *_: Any, **__: Any) -> None:
        if str(warning) not in self.warnings:
            self.warnings[str(warning)] = code_of(warning)
            click.echo(f"Warning: {warning}", err=True)

    def finish(self, status: int, error: str | None) -> None:
        if self.summary is None:
            return
        from fastcred.files import atomic_path

        record = {"status": status, "error": error, "version": __version__, **self.figures, "outputs": self.outputs}
        record["seconds"] = round(time.monotonic() - self.started, 3)
        record["warnings"] = [{"code": code, "message": message} for message, code in self.warnings.items()]
        try:
            with atomic_path(self.summary) as temporary:
                temporary.write_text(json.dumps(record, indent=2) + "\n")
        except (DataError, OSError) as failure:  # the run's own status says what became of its outputs
            click.echo(f"The summary could not be written: {failure}", err=True)


def _is_repeated(path: str, words: Sequence[str]) -> bool:
    from fastcred.files import place_of

    files = [place_of(word).resolved() for word in words if word.lower().endswith(".json")]
    return files.count(place_of(path).resolved()) > 1


def record(**figures: Any) -> None:
    """For the summary."""
    click.get_current_context().ensure_object(Job).figures.update(figures)


def as_job(output: str) -> Callable[[Callable[..., None]], Any]:
    """Add the options for schedulers to a command. `output` is how it says that --output was written."""

    def decorate(command: Callable[..., None]) -> Any:
        @click.option("--strict", is_flag=True, help="After any warning, end with status 3 and write no output.")
        @list_option("--allow", metavar="CODES", help="As --strict, but let the warnings with these codes pass.")
        @click.option("--summary", metavar="FILE", help="Write the status, totals and warnings to a .json file.")
        @wraps(command)
        def run(strict: bool, allow: list[str] | None, summary: str | None, **options: Any) -> None:
            from fastcred.cli.head_start import make_head_start

            make_head_start(options)
            from fastcred.files import check_output, place_of
            from fastcred.files.places.publishing import published_together

            job = click.get_current_context().ensure_object(Job)
            if summary is not None:
                named, job.summary = job.summary, None
                check_output(summary, input_paths(options), [".json"])
                if named is None:
                    raise click.UsageError("--summary names the same file as another option. Give each its own.")
                job.summary = place_of(summary)
            outputs = {name: options[name] for name in _OUTPUTS if options.get(name)}
            with published_together(*map(place_of, outputs.values())):
                command(**options)
                codes = sorted(set(job.warnings.values()) - set(allow or ()))
                if codes and (strict or allow):
                    raise StoppedByWarning(
                        "No output was written, because of the warnings above. Correct their causes, or accept them "
                        f"with --allow {','.join([*(allow or ()), *codes])}"
                    )
            job.outputs = list(map(shown, outputs.values()))
            for name, path in zip(outputs, job.outputs, strict=True):
                click.echo(f"{output if name == 'output' else _OUTPUTS[name] + ' written'} to {path}")

        return run

    return decorate
