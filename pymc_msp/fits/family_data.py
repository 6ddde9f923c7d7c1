"""Families as plain data. A name is only looked up among the classes already imported."""

from dataclasses import fields
from typing import Any

from ..errors import InputError
from ..families.base import REGISTERED, Family

# A parameter may be called `name`, as this key is in format 1, but none can be called this.
_CLASS = "family class"


def to_specification(family: Family) -> dict[str, Any]:
    kind, known = type(family), REGISTERED[family.saved_as]
    if (known.__module__, known.__qualname__) != (kind.__module__, kind.__qualname__):
        raise InputError(
            f"Cannot save {family!r}: a class in {known.__module__} has the same name. Give it its "
            f"own, as in class {kind.__name__}(msp.Family, name='lab.{kind.__name__}')."
        )
    values = {field.name: getattr(family, field.name) for field in fields(family) if field.init}
    nested = {name: to_specification(v) for name, v in values.items() if isinstance(v, Family)}
    return {_CLASS: family.saved_as} | values | nested


def from_specification(specification: dict[str, Any]) -> Family:
    options = dict(specification)
    name = options.pop(_CLASS if _CLASS in options else "name")
    if name not in REGISTERED:
        raise InputError(
            f"This fit uses the family {name!r:.80}, which is not one of pymc-msp's. Import the "
            "module that defines it, then load again: a file is never allowed to import anything."
        )
    parts = {key: v for key, v in options.items() if isinstance(v, dict) and _CLASS in v}
    options.update({key: from_specification(v) for key, v in parts.items()})
    return REGISTERED[name](**options)
