"""Workers on this machine, and a scheduler that is already running."""

import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask

from upwave.engine.cluster import base
from upwave.errors import InputError

_CONNECT_SECONDS = 15  # for a running scheduler to answer
_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"


class Local(base.Backend):
    def start(self, stack: ExitStack) -> Any:
        from distributed import LocalCluster

        memory, dashboard = base.worker_memory(self.settings), base.dashboard_options(self.settings)
        scratch = tempfile.TemporaryDirectory(prefix="upwave-", ignore_cleanup_errors=True)
        own = {
            # Dask gives up for good on a worker that happens to be restarting when this runs out.
            "distributed.deploy.lost-worker-timeout": "999d",
            "temporary-directory": stack.enter_context(scratch),
            _ENVIRONMENT: dask.config.get(_ENVIRONMENT) | base.worker_environment(memory),
        }
        stack.enter_context(_main_hidden())
        stack.enter_context(dask.config.set(base.DASK_SETTINGS | own))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            cluster = LocalCluster(
                n_workers=self.least_workers,
                threads_per_worker=self.settings.threads,
                memory_limit=memory,
                host=base.LOOPBACK,
                scheduler_port=0,
                silence_logs=logging.CRITICAL,
                preload=["upwave.engine.cluster.preload"],
                dashboard_address=dashboard["dashboard_address"],
                scheduler_kwargs={"dashboard": dashboard["dashboard"]},
            )
        return self.scaled_client(stack.enter_context(cluster))


class Running(base.Backend):
    def start(self, stack: ExitStack) -> Any:
        from distributed import Client, Security

        address, security = str(self.settings.scheduler), None
        if tls := self.settings.tls:
            for path in filter(None, (tls.ca_file, tls.cert, tls.key)):
                if not os.path.isfile(path):
                    raise InputError(f"{path}: no such file.\nCheck the paths in cluster.tls.")
            security = Security(
                tls_ca_file=tls.ca_file,
                tls_client_cert=tls.cert,
                tls_client_key=tls.key,
                require_encryption=True,
            )
            address = address if "://" in address else f"tls://{address}"
        try:
            return Client(
                address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"{address}: cannot reach a dask scheduler there ({error}).\n"
                "Check the address, and for tls:// the files in cluster.tls."
            ) from None


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, as multiprocessing would."""
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {name: main[name] for name in ("__spec__", "__file__") if name in main}
    main["__spec__"] = None
    main.pop("__file__", None)
    try:
        yield
    finally:
        main.update(saved)
