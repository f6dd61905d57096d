"""Every private name of Ray's that we use. `pyproject.toml` bounds Ray to the versions where they are tested.

All are looked up before a head starts, so that one that is missing can never leave a head unguarded.
"""

import importlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import reduce
from importlib import resources
from typing import Any

from mpcsim.errors import ClusterError


def _nothing(*arguments: object, **options: object) -> None:
    pass


Swaps = dict[str, Any]  # by module:name
LOOPBACK: Swaps = {
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER": False,
    "ray._private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV": False,
}
LEAN: Swaps = {
    f"ray._private.node:Node.start_{service}": _nothing for service in ("api_server", "monitor", "log_monitor")
}
QUIET_DRIVER: Swaps = {
    "ray._private.ray_constants:RAY_DISABLE_FAILURE_SIGNAL_HANDLER": True,  # it dumps the native stack on SIGTERM
    "ray._private.utils:set_sigterm_handler": _nothing,  # it would outlive Ray in the caller's process
    "ray._private.worker:listen_error_messages": _nothing,  # it prints each death on standard output
}
NO_KILLING: Swaps = {"ray._private.node:Node.kill_all_processes": _nothing}
_CONFIG, _TOKENS = "ray._raylet:Config.initialize", "ray._raylet:AuthenticationTokenLoader.instance"
_READ_KEY = "ray.experimental.internal_kv:_internal_kv_get"
_CLOUD = "dashboard/modules/usage_stats/usage_stats_head.py"  # asks the cloud, unless it finds the file below
BOOTSTRAP = "ray_bootstrap_config.yaml"
SPILL = {"_spill_on_unavailable": True}


def head_options(folder: str) -> dict[str, Any]:
    return {"_temp_dir": folder, "_system_config": {"enable_metrics_collection": False}}


def _unsupported(what: str) -> ClusterError:
    version = importlib.import_module("ray").__version__
    return ClusterError(
        f"Ray {version} lacks {what}, which mpcsim needs; install the Ray that it asks for, or give --backend inline"
    )


def _find(path: str) -> tuple[Any, str, Any]:
    module, _, dotted = path.partition(":")
    *owners, name = dotted.split(".")
    try:
        owner = reduce(getattr, owners, importlib.import_module(module))
        return owner, name, getattr(owner, name)
    except (ImportError, AttributeError):
        raise _unsupported(path) from None


def require_all() -> None:
    for path in (*LOOPBACK, *LEAN, *QUIET_DRIVER, *NO_KILLING, _CONFIG, _TOKENS, _READ_KEY):
        _find(path)
    source = resources.files("ray").joinpath(_CLOUD)  # read, since importing it needs Ray's optional packages
    if not source.is_file() or BOOTSTRAP not in source.read_text("utf-8"):
        raise _unsupported(f"the look at ~/{BOOTSTRAP} that keeps a head from asking the cloud")


@contextmanager
def swapped(swaps: Swaps) -> Iterator[None]:
    with ExitStack() as stack:
        for path, value in swaps.items():
            owner, name, old = _find(path)
            stack.callback(setattr, owner, name, old)
            setattr(owner, name, value)
        yield


def reread_token() -> None:
    """Ray reads its token and mode once for each process; make it read them again."""
    _find(_CONFIG)[2]("")
    _find(_TOKENS)[2]().reset_cache()


def autoscaler_status() -> bytes | None:
    """Return the JSON report that version 1 of the autoscaler keeps in the head, if there is one."""
    status: bytes | None = _find(_READ_KEY)[2]("__autoscaling_status")
    return status
