"""Make a frozen call, and see that it leaves nothing behind in the user's modules and classes.

Those travel by name, so an actor has its own. The call brings the values that it can reach there, as the driver
had them, and they stand in for the actor's while it runs.
"""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

import cloudpickle

from mpcsim.errors import InputError

_PYTHONS_OWN = ("__warningregistry__", "__slotnames__", "__annotations__")


class Refusal(InputError):
    """Raised on a machine for a user's mistake, which the driver reports without a traceback."""


def call(frozen: bytes, target: object) -> Any:
    """Call a fresh copy of a function on a machine or a block."""
    function, arguments, shared = pickle.loads(frozen)
    if not shared:
        return function(target, *arguments)
    with ExitStack() as stack:
        for owner, values in shared:
            stack.enter_context(_lent(owner, values))
        return function(target, *arguments)


def _attributes(owner: object) -> dict[str, Any]:
    """Return an object's attributes without submodules, which a step may import because they are code."""
    return {n: v for n, v in vars(owner).items() if n not in _PYTHONS_OWN and not isinstance(v, ModuleType)}


def _assign(owner: object, values: dict[str, object]) -> None:
    for name in _attributes(owner).keys() - values.keys():
        delattr(owner, name)
    for name, value in values.items():
        if vars(owner).get(name, vars) is not value:
            setattr(owner, name, value)


@contextmanager
def _lent(owner: Any, values: dict[str, Any]) -> Iterator[None]:
    own = _attributes(owner)
    _assign(owner, before := own | values)
    contents = {name: cloudpickle.dumps(value) for name, value in values.items()}
    try:
        yield
        after = _attributes(owner)
        changed = [name for name in before.keys() | after.keys() if before.get(name, vars) is not after.get(name, vars)]
        changed += [name for name, value in values.items() if cloudpickle.dumps(value) != contents[name]]
    finally:
        _assign(owner, own)
    if changed:
        raise Refusal(
            f"a step changed {owner.__name__}.{min(changed)}, which no meter sees and machines would share; "
            "keep it in machine.state, or in a table"
        )
