"""Public classes as thin covers over internal objects.

Whatever a public class shows must keep working in every later release. So it shows little, and
keeps its state in one internal object, whose members have plain names and may change freely.
"""

import inspect
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Inner = TypeVar("Inner")
C = TypeVar("C", bound=type)
Shown = TypeVar("Shown", bound=Callable[..., Any])

_facades: "weakref.WeakValueDictionary[int, Facade[Any]]" = weakref.WeakValueDictionary()
"""By the `id` of the internal object, which lives at least as long as its facade does."""


class Facade(Generic[Inner]):
    """The base of a public class whose state is an internal object."""

    _inner: Inner

    def __init__(self, inner: Inner) -> None:
        self._inner = inner
        _facades[id(inner)] = self


F = TypeVar("F", bound=Facade[Any])


def unwrap(facade: Facade[Inner]) -> Inner:
    """The internal object behind a public one."""
    return facade._inner  # noqa: SLF001 (this is the one way in)


def wrap(kind: type[F], inner: object) -> F:
    """The public object for an internal one. Users get back the very object that they gave."""
    facade = _facades.get(id(inner))
    if not isinstance(facade, kind):
        facade = kind.__new__(kind)
        Facade.__init__(facade, inner)
    return facade


def plain_signature(item: Shown) -> Shown:
    """Have `help` show a function, or the methods of a class, without the types of parameters.

    Spelled out, those fill a screen, and the docstring says them better. The annotations stay for
    type checkers and for `typing.get_type_hints`.
    """
    if inspect.isclass(item):
        for _, member in inspect.getmembers(item, inspect.isroutine):
            function = getattr(member, "__func__", member)
            if inspect.isfunction(function) and str(function.__module__).startswith("kernelgrid"):
                plain_signature(function)
        return item
    parameters = inspect.signature(item).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    vars(item)["__signature__"] = inspect.Signature(bare)
    return item


def public(kind: C) -> C:
    """Give a class its public path, so that pickles do not depend on where its code lies."""
    kind.__module__ = "kernelgrid"
    return plain_signature(kind)
