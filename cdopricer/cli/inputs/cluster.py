"""An executor on a Dask cluster."""

import concurrent.futures
import contextlib
from collections.abc import Iterator

from cdopricer import InputError

_PATIENCE = 10


@contextlib.contextmanager
def executor_at(address: str | None) -> Iterator[concurrent.futures.Executor | None]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'cdopricer[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise InputError(f"--scheduler {address}: it has no workers") from None
        yield client.get_executor(pure=False)
