"""Compiling a later step's program on another core, while the earlier steps go on."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator

from cdopricer.numerics.checks import InputError
from cdopricer.numerics.programs import has_store


@contextlib.contextmanager
def compiling(jobs: Callable[[], Iterable[Callable[[], object]]]) -> Iterator[None]:
    """Only the store lets a thread wait for another's program, so without it nothing is started."""

    def run(job: Callable[[], object]) -> None:
        # The real step meets the same fault, and reports it.
        with contextlib.suppress(InputError):
            job()

    threads = [
        threading.Thread(target=run, args=[job], daemon=True) for job in (jobs() if has_store() else ())
    ]
    for thread in threads:
        thread.start()
    yield
    for thread in threads:
        thread.join()
