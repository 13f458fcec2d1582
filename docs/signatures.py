"""Show the constructors that equinox writes, which griffe cannot read from the source."""

import dataclasses
import inspect
from typing import Any

import griffe


class Signatures(griffe.Extension):
    """Give each Equinox module without an `__init__` the signature of its public fields."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if "__init__" in cls.members or "dataclass" in cls.labels or not cls.parent.is_module:
            return
        real = griffe.dynamic_import(cls.path)
        if not dataclasses.is_dataclass(real):
            return
        fields = [
            griffe.Parameter(
                name,
                kind=griffe.ParameterKind[field.kind.name.lower()],
                default=None if field.default is field.empty else repr(field.default),
            )
            for name, field in inspect.signature(real.__init__).parameters.items()
            if not name.startswith("_")
        ]
        parameters = griffe.Parameters(*fields)
        cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))
