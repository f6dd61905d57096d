"""Start a private Ray, or join one, without what Ray does unasked.

A stock head asks the cloud metadata address which cloud it is on unless `~/ray_bootstrap_config.yaml`
exists, listens on the outward address, and writes a token to `~/.ray`. `guard` prevents all three.
"""

import logging
import os
import secrets
import shutil
import site
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from mpcsim.errors import ClusterError, InputError

CONNECT_SECONDS = 30
_QUIET = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` uploads the current folder
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_DISABLE_IMPORT_WARNING": "1",
}


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Swap one of Ray's attributes for a while, if this version of Ray has it."""
    with ExitStack() as stack:
        if hasattr(owner, name):
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def _reread_token() -> None:
    """Ray reads its token and mode once for each process; make it read them again."""
    from ray._raylet import AuthenticationTokenLoader, Config

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _token(token: str) -> Iterator[None]:
    try:
        with _environment({"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}):
            _reread_token()
            yield
    finally:
        _reread_token()


@contextmanager
def guard(scratch: Path, lean: bool = True) -> Iterator[None]:
    """Make any Ray node started in this context bind loopback and ask the outside nothing.

    A `lean` node has no dashboard, autoscaler or log relay. Nothing here uses them, and they take most of a start.
    """
    (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
    (scratch / "ray").mkdir(exist_ok=True)
    settings = {
        **_QUIET,
        "HOME": str(scratch),
        "RAY_TMPDIR": str(scratch),
        "PYTHONUSERBASE": site.getuserbase(),  # these two default to places under the real HOME
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on every system, this means loopback
    }
    with _environment(_QUIET):
        from ray._private import node, ray_constants

    with ExitStack() as stack:
        stack.enter_context(_environment(settings))
        stack.enter_context(_replaced(ray_constants, "ENABLE_RAY_CLUSTER", False))
        stack.enter_context(_replaced(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        for service in ("start_api_server", "start_monitor", "start_log_monitor") if lean else ():
            stack.enter_context(_replaced(node.Node, service, lambda *args, **kwargs: None))
        yield


def _init(**options: Any) -> None:
    import ray
    from ray._private import utils, worker

    with (
        warnings.catch_warnings(),
        _replaced(utils, "set_sigterm_handler", lambda handler: None),  # it would outlive Ray in the caller's process
        _replaced(worker, "listen_error_messages", lambda *args: None),  # it prints each death on standard output
    ):
        warnings.simplefilter("ignore")
        ray.init(logging_level=logging.CRITICAL, log_to_driver=False, **options)


def _stop(roots: list[psutil.Process]) -> None:
    """Disconnect, then end the processes that the private Ray started, and no others."""
    import ray
    from ray._private import node

    ours = list(roots)
    for root in roots:
        with suppress(psutil.Error):
            ours += root.children(recursive=True)
    with _replaced(node.Node, "kill_all_processes", lambda *args, **kwargs: None):
        try:
            ray.shutdown()
        finally:
            for process in ours:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs(roots, timeout=5)


@contextmanager
def private_ray() -> Iterator[None]:
    """Run a Ray of our own on loopback, with a one-off token, and leave nothing behind."""
    base = tempfile.gettempdir()
    scratch = Path(tempfile.mkdtemp(prefix="mpc", dir=base if len(base) < 20 else "/tmp"))  # socket paths are short
    me, roots = psutil.Process(), list[psutil.Process]()
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        with guard(scratch):
            stack.enter_context(_token(secrets.token_hex(32)))
            stack.callback(_stop, roots)
            before = set(me.children())
            try:
                _init(
                    address="local",
                    include_dashboard=False,
                    _temp_dir=str(scratch),
                    _system_config={"enable_metrics_collection": False},
                )
            except Exception as error:
                raise ClusterError(f"local Ray did not start: {error}; --backend inline needs no Ray") from error
            finally:
                roots += [child for child in me.children() if child not in before and _mentions(child, scratch)]
        yield


def _mentions(process: psutil.Process, scratch: Path) -> bool:
    with suppress(psutil.Error):
        return process.environ().get("HOME") == str(scratch)
    return False


def reachable(address: str, seconds: float = 5) -> bool:
    """Whether anything accepts a connection at HOST:PORT."""
    host, _, port = address.rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535 or "/" in host:
        raise InputError(f"--address takes the HOST:PORT of a Ray head, or 'auto'; not {address!r}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), seconds).close()
    except OSError:
        return False
    return True


@contextmanager
def joined_ray(address: str) -> Iterator[None]:
    """Join a running cluster within CONNECT_SECONDS, and leave it running."""
    if address != "auto" and not reachable(address):
        raise ClusterError(f"nothing answers at {address}; check --address and that the Ray head is running")
    failures: list[BaseException] = []

    def connect() -> None:
        try:
            _init(address=address)
        except BaseException as error:
            failures.append(error)

    with _environment(_QUIET):
        import ray

        thread = threading.Thread(target=connect, daemon=True)  # ray.init has no time limit of its own
        thread.start()
        thread.join(CONNECT_SECONDS)
    hint = "check the address, and that RAY_AUTH_MODE and RAY_AUTH_TOKEN match the cluster's"
    if thread.is_alive():
        raise ClusterError(f"no Ray head answered at {address} within {CONNECT_SECONDS} s; {hint}")
    if failures:
        cause = (str(failures[0]).strip().splitlines() or [type(failures[0]).__name__])[0]
        raise ClusterError(f"could not join the Ray cluster at {address}: {cause}; {hint}") from failures[0]
    try:
        yield
    finally:
        ray.shutdown()


_connection, _users = ExitStack(), list[object]()


@contextmanager
def some_ray(address: str | None) -> Iterator[None]:
    """The caller's Ray if one is running, else the cluster at `address`, else a private one.

    Clusters that are open together share it, and the last to close ends it.
    """
    if not ("ray" in sys.modules and sys.modules["ray"].is_initialized()):
        _connection.enter_context(joined_ray(address) if address else private_ray())
    _users.append(address)
    try:
        yield
    finally:
        _users.pop()
        if not _users:
            _connection.close()
