"""The fields of a set, a penalty, a loss or a solver, as scikit-learn's nested parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any


def _names(value: Any) -> list[str]:
    return [f.name for f in fields(value) if f.init] if is_dataclass(type(value)) else []


def nested_fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the fields of the parameter `name` at every depth, as ``name__field``."""
    for field in _names(value):
        key, part = f"{name}__{field}", getattr(value, field)
        yield key, part
        yield from nested_fields(key, part)


def with_fields(name: str, value: Any, changes: Mapping[str, Any]) -> Any:
    """Return `value` with those of `changes` whose keys begin with ``name__``.

    It is the same object if none of them differs, which scikit-learn expects of a round trip.
    """
    prefix, new = f"{name}__", {}
    for key in (key for key in changes if key.startswith(prefix)):
        field = key.removeprefix(prefix).partition("__")[0]
        if field not in _names(value):
            raise ValueError(f"Invalid parameter {key!r}: {name}={value!r} has no {field!r}")
        old = getattr(value, field)
        part = with_fields(prefix + field, changes.get(prefix + field, old), changes)
        if part is not old:
            new[field] = part
    return replace(value, **new) if new else value
