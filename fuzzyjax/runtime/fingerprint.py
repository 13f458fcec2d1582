"""What a traced program depends on besides its arrays: our own parts, and the user's code.

Our parts are known by their names, since the cache's key holds our source. A user's function can
change behind its name, so it is known by its code and by all the values that it refers to.
"""

import functools
import hashlib
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from fuzzyjax._utils.tree import is_key

PLAIN: tuple[type, ...] = (
    type(None),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    range,
    slice,
    np.generic,
    np.dtype,
)
PLAIN += (jax.sharding.Mesh,)
# Nobody edits these, so of their functions only the closures are read, such as a learning rate.
LIBRARIES = {"fuzzyjax", "jax", "jaxlib", "equinox", "optax", "jaxopt", "chex", "flax"}
LIBRARIES |= {"numpy", "scipy", "sklearn", "pandas", "polars", *sys.stdlib_module_names}
FEW_NUMBERS = 8  # a longer list, like any array, may be a row of the user's data


class Structure(NamedTuple):
    """A description that is the same in every process, and the objects that it cannot cover."""

    text: str
    foreign: tuple[Any, ...]


def structure_of(function: Any, tree: Any, static_leaves: Iterable[Any]) -> Structure:
    """Describe a call of `function`, from the `PyTreeDef` of its arguments."""
    foreign: list[Any] = []

    def text(value: Any) -> str:
        if isinstance(value, PLAIN):
            return repr(value)
        if isinstance(value, jax.tree_util.PyTreeDef):
            return text((value.node_data(), value.children()))
        if type(value) in (tuple, list):
            return f"({','.join(map(text, value))})"
        if isinstance(value, eqx.Module):
            return text((type(value), list(vars(value).items())))
        if type(value).__module__.startswith("equinox") and not isinstance(value, type):
            return type(value).__name__  # its marker of a field that is not set
        if _is_ours(value):
            return f"{value.__module__}.{value.__qualname__}"
        foreign.append(value)
        return "?"

    return Structure(text((function, tree, list(static_leaves))), tuple(foreign))


def _is_ours(value: Any) -> bool:
    """Whether a class or function is known by its name: it is a library's, and is not patched."""
    if isinstance(value, type):
        members = (member for cls in value.__mro__ for member in vars(cls).values())
        methods = [member for member in members if isinstance(member, FunctionType)]
        # The methods that Python generates for a named tuple belong to no module.
        patched = (m for m in methods if not m.__name__.startswith("__") and not _in_library(m))
        return _in_library(value) and not any(patched)
    is_named = isinstance(value, FunctionType) and "<" not in value.__qualname__
    return is_named and value.__module__.partition(".")[0] == "fuzzyjax"


def _in_library(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return (name or "").partition(".")[0] in LIBRARIES


class Snapshot(NamedTuple):
    """The state of a user's code.

    Attributes:
        digest: Of the code and the values; the same in every process.
        opaque: The ids of the objects that could not be looked into.
        holds_data: Whether a program traced from this code may have data among its constants.
    """

    digest: str
    opaque: tuple[int, ...]
    holds_data: bool


def snapshot(objects: Iterable[Any]) -> Snapshot:
    """Read functions and classes, their closures and globals, and all that those hold."""
    digest, opaque, holds_data = hashlib.sha256(), [], False
    seen: dict[int, Any] = {}  # keeps the objects alive, so that no id is used twice
    todo = list(objects)
    while todo:
        value = todo.pop()
        if isinstance(value, PLAIN):
            digest.update(repr(value).encode())
        elif id(value) not in seen:
            seen[id(value)] = value
            if (array := _as_array(value)) is not None:
                digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
                holds_data = True
            elif (parts := _parts(value)) is not None:
                digest.update(f"{type(value).__name__}{len(parts)}".encode())
                todo += parts
                holds_data |= sum(type(part) in (float, int) for part in parts) > FEW_NUMBERS
            else:
                digest.update(type(value).__name__.encode())
                opaque.append(id(value))
                holds_data = True
        else:
            digest.update(f"again {list(seen).index(id(value))}".encode())
    return Snapshot(digest.hexdigest(), tuple(opaque), holds_data)


def _as_array(value: Any) -> np.ndarray | None:
    if isinstance(value, type | ModuleType | jax.core.Tracer):
        return None
    if isinstance(value, jax.Array) and is_key(value):
        value = jax.random.key_data(value)
    if not hasattr(type(value), "__array__") or not getattr(value, "is_fully_addressable", True):
        return None
    array = np.asarray(value)
    return array.astype(str) if array.dtype == object else array


def _parts(value: Any) -> list[Any] | None:
    """The values that determine what `value` does, or `None` if they cannot be read."""
    match value:
        case tuple() | list():
            return [type(value), *value]
        case set() | frozenset():
            return sorted(value, key=repr)
        case dict():
            return [part for item in value.items() for part in item]
        case CodeType():
            return [value.co_code, value.co_names, value.co_consts]
        case FunctionType():
            return _function_parts(value)
        case MethodType():
            return [value.__func__, value.__self__]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case property():
            return [value.fget]
        case staticmethod() | classmethod():
            return [value.__func__]
        case ModuleType():
            return [value.__name__]
        case type():
            return _class_parts(value)
    if hasattr(value, "__wrapped__"):  # as by `jax.jit`
        return [value.__wrapped__]
    if callable(value) and isinstance(name := getattr(value, "__name__", None), str):
        return [name, getattr(value, "fun", None)]  # built in, or with a custom derivative
    if isinstance(value, eqx.Module) or callable(value) or not _in_library(type(value)):
        return [type(value), getattr(value, "__dict__", None), *_slots(value)]
    return [vars(value)] if type(value).__name__ in ("SimpleNamespace", "Namespace") else None


def _slots(value: Any) -> list[Any]:
    return [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]


def _function_parts(function: FunctionType) -> list[Any]:
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__]
    referred = []
    for cell in function.__closure__ or ():
        try:
            referred.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            continue
    if function.__globals__.get("__name__", "").partition(".")[0] in LIBRARIES:
        return parts + referred
    names = sorted(set(_names(function.__code__)))
    referred += [function.__globals__[name] for name in names if name in function.__globals__]
    modules = set()
    for value in referred:  # which grows, to follow `settings.model.SCALE`
        if isinstance(value, ModuleType) and not _in_library(value) and value not in modules:
            modules.add(value)
            referred += [vars(value)[name] for name in names if name in vars(value)]
    return parts + referred


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _class_parts(cls: type) -> list[Any]:
    if _is_ours(cls):
        return [cls.__qualname__]

    def matters(name: str, member: Any) -> bool:
        is_bookkeeping = name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)
        is_generated = isinstance(member, FunctionType) and _in_library(member)
        return not (is_bookkeeping or is_generated or hasattr(member, "__set__")) or isinstance(
            member, property
        )

    members = [part for item in vars(cls).items() if matters(*item) for part in item]
    return [cls.__qualname__, *cls.__bases__, *members]
