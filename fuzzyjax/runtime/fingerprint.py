"""Identify what a program depends on besides its arrays: functions, classes and their values.

Any function can change behind its name, so it is known by its code and by all the values that it
refers to. The user's code is read here at each fit; `library` does the same for ours, only once.
"""

import dis
import functools
import hashlib
import marshal
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from fuzzyjax._utils.tree import is_key
from fuzzyjax.runtime.origins import Origin, is_ours, is_versioned, origin_of

PLAIN: tuple[type, ...] = (type(None), bool, int, float, complex, str, bytes, range, slice)
PLAIN += (np.generic, np.dtype, type(...), jax.sharding.Mesh)
# Where the callable objects of libraries keep the user's functions, such as a custom derivative.
HELD = ("__wrapped__", "__self__", "fun", "jvp", "fwd", "bwd", "pyfunc")
FEW_NUMBERS = 8  # a longer list, like any array, may be a row of the user's data


class Structure(NamedTuple):
    """A description that is the same in every process, and the objects that it cannot cover.

    Attributes:
        text: The description.
        ours: The functions and classes of this package that it names.
        foreign: What it leaves out, such as the user's functions.
    """

    text: str
    ours: tuple[Any, ...]
    foreign: tuple[Any, ...]


def structure_of(function: Any, tree: Any, static_leaves: Iterable[Any]) -> Structure:
    """Describe a call of `function`, from the `PyTreeDef` of its arguments."""
    ours: dict[Any, None] = {}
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
        if is_ours(value):
            ours[value] = None
        elif not (isinstance(value, type) and is_versioned(value)):
            foreign.append(value)
            return "?"
        return f"{value.__module__}.{value.__qualname__}"

    return Structure(text((function, tree, list(static_leaves))), tuple(ours), tuple(foreign))


class Snapshot(NamedTuple):
    """The state of some code.

    Attributes:
        digest: Of the code and the values; the same in every process.
        opaque: The ids of the objects that could not be looked into.
        holds_data: Whether a program traced from this code may have data among its constants.
    """

    digest: str
    opaque: tuple[int, ...]
    holds_data: bool


class Attribute(NamedTuple):
    """A name in a module, such as `jnp.exp`."""

    module: ModuleType
    name: str


class _Attributes(list[Attribute]):
    """Names in modules. They stay out of a function's digest, since they depend on the imports."""


class Reading(NamedTuple):
    """A snapshot, the objects and attributes at which it ends, and all the objects that it read."""

    snapshot: Snapshot
    ends: list[Any]
    seen: list[Any]


def snapshot(objects: Iterable[Any]) -> Snapshot:
    """Read the user's functions and classes, their closures and globals, and all those hold."""
    return read(objects, is_ours).snapshot


def read(objects: Iterable[Any], is_end: Callable[[Any], bool]) -> Reading:
    """Follow all references from `objects`; of an object that `is_end`, note only the name."""
    digest, opaque, holds_data = hashlib.sha256(), [], False
    seen: dict[int, tuple[int, Any]] = {}  # keeps the objects alive, so that no id is used twice
    todo, ends = list(objects), list[Any]()
    while todo:
        value = todo.pop()
        if isinstance(value, PLAIN):
            digest.update(f"{value!r},".encode())
        elif type(value) is _Attributes:
            ends += value
        elif id(value) in seen:
            digest.update(f"again {seen[id(value)][0]},".encode())
        elif is_end(value):
            digest.update(f"{getattr(value, '__qualname__', '?')},".encode())
            ends.append(value)
        else:
            seen[id(value)] = len(seen), value
            if (array := _as_array(value)) is not None:
                digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
                holds_data = True
            elif (parts := _parts(value)) is not None:
                digest.update(f"{type(value).__name__}{len(parts)},".encode())
                todo += parts
                holds_data |= sum(type(part) in (float, int) for part in parts) > FEW_NUMBERS
            else:
                digest.update(type(value).__name__.encode())
                opaque.append(id(value))
                holds_data = True
    found = Snapshot(digest.hexdigest(), tuple(opaque), holds_data)
    return Reading(found, ends, [value for _, value in seen.values()])


def _as_array(value: Any) -> np.ndarray | None:
    if not hasattr(type(value), "__array__"):  # first, since the other tests are slow
        return None
    if isinstance(value, type | ModuleType | jax.core.Tracer | eqx.Module):
        return None
    if isinstance(value, jax.Array) and is_key(value):
        value = jax.random.key_data(value)
    if not getattr(value, "is_fully_addressable", True):
        return None
    array = np.asarray(value)
    return array.astype(str) if array.dtype == object else array


def _parts(value: Any) -> list[Any] | None:
    """List the values that determine what `value` does, or return `None` if they cannot be read."""
    match value:
        case Attribute():
            return _attribute_parts(*value)
        case tuple() | list():
            return [type(value), *value]
        case set() | frozenset():
            return sorted(value, key=repr)
        case dict():
            return [part for item in value.items() for part in item]
        case CodeType():
            return [value.co_code, value.co_names, value.co_consts]
        case FunctionType() if type(value) is FunctionType:  # and not a mock of one
            return _function_parts(value)
        case MethodType():
            return [value.__func__, value.__self__]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case property():
            return [value.fget]
        case functools.cached_property():
            return [value.func]
        case staticmethod() | classmethod():
            return [value.__func__]
        case ModuleType():
            return [value.__name__]
        case type():
            return _class_parts(value)
    if origin_of(value) is Origin.LIBRARY:
        name = getattr(value, "__name__", None) if callable(value) else None
        if isinstance(name, str) or hasattr(value, "__wrapped__"):  # built in, or as by `jax.jit`
            return [name, *(getattr(value, held, None) for held in HELD)]
        if not (isinstance(value, eqx.Module) or callable(value)):
            is_namespace = type(value).__name__ in ("SimpleNamespace", "Namespace")
            return [vars(value)] if is_namespace else None
    elif origin_of(value) is Origin.OURS and not (isinstance(value, eqx.Module) or callable(value)):
        return None  # such as a stream's reader, whose source may be larger than memory
    return [type(value), getattr(value, "__dict__", None), *_slots(value)]


def _attribute_parts(module: ModuleType, name: str) -> list[Any]:
    value = vars(module).get(name)
    home = getattr(sys.modules.get(type(value).__module__), "__dict__", {})
    is_singleton = name in home and home[name] is value  # such as `scipy.stats.norm`
    return [name, type(value) if is_singleton and origin_of(value) is Origin.LIBRARY else value]


def _slots(value: Any) -> list[Any]:
    return [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]


def _function_parts(function: FunctionType) -> list[Any]:
    code = function.__code__
    if code.co_name == "__annotate__":  # from Python 3.14; it holds its class's changing caches
        return []
    referred = [*(function.__defaults__ or ()), function.__kwdefaults__, vars(function) or None]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            referred.append(cell.cell_contents)
    if (origin := origin_of(function)) is Origin.LIBRARY:  # only its closure can hold settings
        return [function.__module__, code.co_qualname, code.co_firstlineno, *referred]
    codes = list(_nested(code))
    names = sorted({name for inner in codes for name in inner.co_names})
    referred += [function.__globals__[name] for name in names if name in function.__globals__]
    if "environ" in names or "getenv" in names:
        texts = [*referred, *(constant for inner in codes for constant in inner.co_consts)]
        referred += [os.environ.get(text) for text in texts if type(text) is str and text.isascii()]
    modules, others = set(), list(_imported(function, codes))
    for value in referred:  # which grows, to follow `settings.model.SCALE`
        if isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            if origin_of(value) is Origin.USER:
                referred += [vars(value)[name] for name in names if name in vars(value)]
            else:
                others.append(value)
    # Our code is long and holds no data, so a hash will do. Marshal's version 2 is deterministic.
    body = code if origin is Origin.USER else hashlib.sha256(_marshalled(codes)).hexdigest()
    return [body, *referred, _attributes(others, names)]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _marshalled(codes: list[CodeType]) -> bytes:
    constants = [value for code in codes for value in code.co_consts if type(value) is not CodeType]
    # From Python 3.14 a constant may hold a slice, which that version of marshal cannot write.
    constants = [[repr(value)] if type(value) in (tuple, slice) else value for value in constants]
    return marshal.dumps([constants, *((code.co_code, code.co_names) for code in codes)], 2)


def _imported(function: FunctionType, codes: list[CodeType]) -> Iterator[ModuleType]:
    """Yield the loaded modules that an `import` inside `function` may mean."""
    package = function.__globals__.get("__package__")
    for code in codes:
        if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
            names = (full for name in code.co_names for full in (name, f"{package}.{name}"))
            yield from filter(None, map(sys.modules.get, names))


def _attributes(modules: list[ModuleType], names: list[str]) -> _Attributes:
    found = _Attributes()
    for module in modules:  # which grows, to follow `jax.scipy.special.gammaln`
        for name in filter(vars(module).__contains__, names):
            if not isinstance(value := vars(module)[name], ModuleType):
                found.append(Attribute(module, name))
            elif value not in modules:
                modules.append(value)
    return found


def _class_parts(cls: type) -> list[Any]:
    if origin_of(cls) is Origin.LIBRARY:
        return [cls.__qualname__]

    def matters(name: str, member: Any) -> bool:
        if name.startswith(("__", "_abc_")):  # Python's and equinox's own, unless written here
            method = getattr(member, "__wrapped__", member)
            return isinstance(method, FunctionType) and origin_of(method) is not Origin.LIBRARY
        return isinstance(member, property) or not hasattr(member, "__set__")

    members = [part for item in vars(cls).items() if matters(*item) for part in item]
    return [cls.__qualname__, *cls.__bases__, *members]
