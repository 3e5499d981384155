"""Say what is wrong with a cluster, where dask would wait without a word or fail obscurely."""

import pkgutil
import weakref
from typing import Any

from fastcred.support.errors import DataError, warn

#: Called by a function of the standard library, since a process that lacks fastcred can run none of ours.
_VERSION = "fastcred:__version__"

_sound: weakref.WeakKeyDictionary[Any, set[str]] = weakref.WeakKeyDictionary()


def check_cluster(client: Any) -> int:
    """Ask each process that is new to us for its version of fastcred. Return the number of workers."""
    sound, scheduler = _sound.setdefault(client, set()), client.scheduler.address
    if scheduler not in sound:
        try:
            answer = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
        except (ImportError, AttributeError) as error:
            answer = error
        except ValueError:  # a scheduler may be set to run no functions
            answer = pkgutil.resolve_name(_VERSION)
        _check_version(f"scheduler at {scheduler}", answer)
        sound.add(scheduler)
    workers = set(client.nthreads())
    if new := sorted(workers - sound):
        for worker, answer in client.run(pkgutil.resolve_name, _VERSION, workers=new, on_error="return").items():
            if isinstance(answer, str | ImportError | AttributeError):  # or else it has just left
                _check_version(f"worker at {worker}", answer)
                sound.add(worker)
    return len(workers)


def warn_of_no_workers(client: Any) -> None:
    """No error, since a queue or an adaptive cluster may yet bring some."""
    address = client.scheduler.address
    warn(
        "no-workers",
        f"The dask cluster at {address} has no workers, so nothing runs until one joins. "
        f"Start one with `dask worker {address}`, or stop with Ctrl-C.",
    )


def _check_version(process: str, answer: object) -> None:
    own = pkgutil.resolve_name(_VERSION)
    if answer != own:
        fault = f"has fastcred {answer}" if isinstance(answer, str) else f"cannot import fastcred ({answer})"
        raise DataError(
            f"The dask {process} {fault}. Install fastcred {own}, as on this machine, for the scheduler and every "
            "worker, and start them again."
        )
