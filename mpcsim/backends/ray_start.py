"""Start a private Ray, or join one, without what Ray does unasked.

A stock head asks the cloud metadata address which cloud it is on unless `~/ray_bootstrap_config.yaml`
exists, listens on the outward address, and writes a token to `~/.ray`. `guard` prevents all three.
"""

import importlib
import json
import logging
import os
import secrets
import shutil
import site
import socket
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from mpcsim.backends import ray_private, system
from mpcsim.errors import ClusterError, InputError
from mpcsim.runtime.head_start import head_start

CONNECT_SECONDS = 30
_HOMES = "MPCSIM_HOMES"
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
def _token(token: str) -> Iterator[None]:
    try:
        with _environment({"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}):
            ray_private.reread_token()
            yield
    finally:
        ray_private.reread_token()


@contextmanager
def guard(scratch: Path, lean: bool = True) -> Iterator[None]:
    """Make any Ray node started in this context bind loopback and ask the outside nothing.

    A `lean` node has no dashboard, autoscaler or log relay. Nothing here uses them, and they take most of a start.
    """
    (scratch / ray_private.BOOTSTRAP).write_text("{}\n")
    (scratch / "ray").mkdir(exist_ok=True)
    settings = {
        **_QUIET,
        **dict.fromkeys(system.HOMES, str(scratch)),
        _HOMES: json.dumps({name: os.environ.get(name) for name in system.HOMES}),
        "RAY_TMPDIR": str(scratch),
        "PYTHONUSERBASE": site.getuserbase(),  # these two default to places under the real HOME
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on every system, this means loopback
    }
    with _environment(_QUIET):
        ray_private.require_all()
    with _environment(settings), ray_private.swapped(ray_private.LOOPBACK | (ray_private.LEAN if lean else {})):
        yield


def restore_home() -> None:
    """Make `~` refer to the user's home again, in an actor of a node that was started under the guard."""
    for name, value in json.loads(os.environ.get(_HOMES, "{}")).items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def _init(**options: object) -> None:
    import ray

    with warnings.catch_warnings(), ray_private.swapped(ray_private.QUIET_DRIVER):
        warnings.simplefilter("ignore")
        ray.init(logging_level=logging.CRITICAL, log_to_driver=False, **options)


def _stop(roots: list[psutil.Process]) -> None:
    """Disconnect, then end the processes that the private Ray started, and no others."""
    import ray

    ours = list(roots)
    for root in roots:
        with suppress(psutil.Error):
            ours += root.children(recursive=True)
    with ray_private.swapped(ray_private.NO_KILLING):
        try:
            ray.shutdown()
        finally:
            for process in ours:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs(roots, timeout=5)


def _call_in_lasting_thread(function: Callable[[], None], stack: ExitStack) -> None:
    """Call a function in a thread that lives until the stack is closed.

    Linux ends Ray's processes when the thread that started them ends, so only the main thread can start them itself.
    """
    if threading.current_thread() is threading.main_thread():
        return function()
    result = Future[None]()
    closed = threading.Event()

    def call_and_wait() -> None:
        try:
            function()
            result.set_result(None)
        except BaseException as error:
            result.set_exception(error)
        closed.wait()

    stack.callback(closed.set)
    threading.Thread(target=call_and_wait, name="mpcsim-ray", daemon=True).start()
    return result.result()


_private_raylets: list[psutil.Process] = []  # of the private Ray, while one runs


def require_private_ray_alive() -> None:
    """Raise a `ClusterError` if a private Ray has lost its only node. No autoscaler will replace that node."""
    for raylet in list(_private_raylets):
        with suppress(psutil.Error):
            if raylet.is_running() and raylet.status() != psutil.STATUS_ZOMBIE:
                continue
        raise ClusterError("the local Ray has died; close every open Cluster, and the next one starts Ray again")


@contextmanager
def private_ray() -> Iterator[None]:
    """Run a Ray of our own on loopback, with a one-off token, and leave nothing behind."""
    scratch = Path(tempfile.mkdtemp(prefix="mpc", dir=system.short_temporary_folder()))
    me = psutil.Process()
    roots = list[psutil.Process]()
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        stack.enter_context(head_start())
        starting_thread = stack.enter_context(ExitStack())
        with guard(scratch):
            stack.enter_context(_token(secrets.token_hex(32)))
            stack.callback(_stop, roots)
            before = set(me.children())
            options = {"include_dashboard": False, "num_cpus": system.cpus(), **ray_private.head_options(str(scratch))}
            try:
                _call_in_lasting_thread(lambda: _init(address="local", **options), starting_thread)
            except Exception as error:
                raise ClusterError(f"local Ray did not start: {error}; --backend inline needs no Ray") from error
            finally:
                roots += [child for child in me.children() if child not in before and _mentions(child, scratch)]
        stack.callback(_private_raylets.clear)
        _private_raylets.extend(root for root in roots if root.name().startswith("raylet"))
        yield


def _mentions(process: psutil.Process, scratch: Path) -> bool:
    with suppress(psutil.Error):
        return process.environ().get("HOME") == str(scratch)
    return False


def reachable(address: str, seconds: float = 5) -> bool:
    """Return whether anything accepts a connection at HOST:PORT."""
    host, _, port = address.rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535 or "/" in host:
        raise InputError(f"--address and RAY_ADDRESS take the HOST:PORT of a Ray head, or 'auto'; not {address!r}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), seconds).close()
    except OSError:
        return False
    return True


def silent(address: str, seconds: float) -> bool:
    """Return whether HOST:PORT refuses a connection, or does not answer within so many seconds."""
    host, _, port = address.rpartition(":")
    deadline = time.monotonic() + seconds
    while True:
        try:
            socket.create_connection((host.strip("[]"), int(port)), 1).close()
            return False
        except OSError as error:
            if isinstance(error, ConnectionRefusedError) or time.monotonic() > deadline:
                return True
            time.sleep(0.2)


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

    names_a_url = "://" in os.environ.get("RAY_ADDRESS", "")  # Ray would prefer that to "auto".
    with _environment(_QUIET | {"RAY_ADDRESS": address} if names_a_url else _QUIET):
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


def _same_head(address: str, head: str) -> bool:
    """Return whether an address names this head. A loopback name matches any address of this host."""
    host, _, port = address.rpartition(":")
    own, _, own_port = head.rpartition(":")
    with suppress(OSError):
        host = socket.gethostbyname(host)
    local = {each.address for listed in psutil.net_if_addrs().values() for each in listed}
    return port == own_port and (host == own or {host.strip("[]"), own.strip("[]")} <= local)


_connection = ExitStack()
_users: list[object] = []
_connecting = threading.RLock()  # threads start, join and leave Ray one at a time


@contextmanager
def some_ray(address: str | None) -> Iterator[None]:
    """Provide a Ray cluster for the length of the context.

    That is the caller's own if one is running, or else the one at `address` or `RAY_ADDRESS`, or else a private one.
    Clusters that are open together share it, and the last to close ends it.
    """
    with _connecting:
        _connect(address)
        _users.append(address)
    try:
        yield
    finally:
        with _connecting:
            _users.pop()
            if not _users:
                _connection.close()


def _connect(address: str | None) -> None:
    if "ray" in sys.modules and (ray := importlib.import_module("ray")).is_initialized():
        require_private_ray_alive()
        head = ray.get_runtime_context().gcs_address
        if address not in (None, "", "auto", "local") and not _same_head(address or "", head):
            raise InputError(
                f"Ray is already connected to {head}, not to --address {address!r}; call ray.shutdown() first"
            )
        return
    address = address or default_address()
    _connection.enter_context(private_ray() if address == "local" else joined_ray(address))


def default_address() -> str:
    """Return the cluster that the environment names, or "local" for none.

    A Ray Job may inherit the dashboard's URL in `RAY_ADDRESS`. Its driver runs on a node, where "auto" finds the head.
    """
    address = os.environ.get("RAY_ADDRESS", "")
    if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ and (not address or "://" in address):
        return "auto"
    return address or "local"
