"""A subclass's own field or attribute is never taken for a member that we added later.

A plugin's contract may have had a `cap` or a `schedule` before ours did. Its code must go on
reading its own, and ours must go on reading ours. So in a plugin's class each of the
`later_members` is a `_Shared` name, which answers by who asks. Our own classes pay nothing for it.

What is a plugin's own? Any field, any attribute of an instance, and any member of a class that
could not serve as the hook. A method, a property or a constant that could is an override.
"""

from __future__ import annotations

import dataclasses
import inspect
import sys
import warnings
from collections.abc import Collection, Mapping
from functools import cached_property, partialmethod, singledispatchmethod
from types import MemberDescriptorType
from typing import Any, final

from .errors import PluginWarning
from .introspection import Shared, defining_class, is_ours, names_in
from .later_members import later_members

_NOTHING: Any = object()
_PROPERTIES = (property, cached_property)
# What a constant must be to stand in for a property or a constant of ours.
_CONSTANTS: dict[Any, str] = {
    bool: "depends_on_time describes_itself has_finite_jumps has_leverage is_homogeneous "
    "moves_with_spot never_negative pays_only_at_expiry reaches_zero sees_only_its_events "
    "spot_ticks_alone watching",
    Mapping: "RANGES JUMP_RANGES details",
    frozenset | set | tuple | list: "PARTS",
    float: "jump_drift smile_strike volatility_correlation",
    tuple: "chain_orders",
}
# Even as fields, constants of the right type under these names can mean nothing but what we mean.
_FLAGS = (
    "depends_on_time is_homogeneous moves_with_spot never_negative pays_only_at_expiry "
    "sees_only_its_events spot_ticks_alone JUMP_RANGES PARTS RANGES"
)
# Terms that call one of these methods know of the attributes that it reads.
_SETTLING, _SETTLED = {"settle", "settlement"}, ("cap", "payment", "index")


class Extensible:
    """The root of each class that plugins derive from."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if is_ours(cls.__module__):
            return
        if dataclasses.is_dataclass(cls):  # or it would take our member for the field's default
            for name in later_members(cls) & _declared(cls) - vars(cls).keys():
                setattr(cls, name, dataclasses.field())
        new = getattr(vars(cls).get("__new__"), "__func__", None)
        if new is None or isinstance(new, _New):  # `slots=True` copies a class, with its `_New`
            cls.__new__ = staticmethod(_New(cls))  # type: ignore[method-assign, assignment]


@final
@dataclasses.dataclass(frozen=True)
class _New:
    """Shares names when the first instance is made, since decorators have finished by then."""

    cls: Any

    def __call__(self, actual: Any, /, *arguments: Any, **keywords: Any) -> Any:
        share_names(actual)
        inherited: Any = super(self.cls, actual).__new__
        if inherited is object.__new__:
            return inherited(actual)
        return inherited(actual, *arguments, **keywords)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.cls.__init__)


def _declared(cls: type) -> set[str]:
    """The names that the class annotates as fields."""
    annotations = inspect.get_annotations(cls)
    return {name for name, hint in annotations.items() if "ClassVar" not in str(hint)}


def share_names(cls: type) -> None:
    """Put a `_Shared` in place of each later member that a plugin's class does not override."""
    if "_lb_shared" in vars(cls) or is_ours(cls.__module__):
        return
    for parent in cls.__bases__:
        if issubclass(parent, Extensible):
            share_names(parent)
    settled = _SETTLED if any(map(_calls_settling, cls.__mro__)) else ()
    for name in later_members(cls):
        if isinstance(vars(cls).get(name), dataclasses.Field):  # it was no dataclass after all
            delattr(cls, name)
        if name in settled:
            setattr(cls, name, _Shared(cls, name, _NOTHING, is_field=False, is_our_field=True))
        elif shared := _shared(cls, name):
            setattr(cls, name, shared)
    cls._lb_shared = True  # type: ignore[attr-defined]


def _shared(cls: type, name: str) -> _Shared | None:
    """What must stand under `name` in the class; None if what it has or inherits will do."""
    ours = [base for base in cls.__mro__ if is_ours(base.__module__)]
    # Classes that are no part of the family, such as a plugin's mixins, are spoken for here.
    outside = (base for base in cls.__mro__ if not issubclass(base, Extensible))
    theirs = [cls, *(base for base in outside if base not in ours)]
    own, is_our_field = _member(theirs, name), any(name in _fields(base) for base in ours)
    declaring = [base for base in theirs if name in _fields(base) and name in _declared(base)]
    if declaring and not (name in _FLAGS.split() and _is_a_constant_for(own, name)):
        if is_our_field:
            _warn_if_ambiguous(cls, name, str(inspect.get_annotations(declaring[0])[name]))
        return _Shared(cls, name, own, is_field=True, is_our_field=is_our_field)
    if is_our_field and name in _works_out(cls):
        _warn_if_ambiguous(cls, name, "float")
        return _Shared(cls, name, own, is_field=False, is_our_field=True)
    if own is _NOTHING:  # an instance may yet be given an attribute of that name
        needed = not (is_our_field or _is_shared(cls, name))
    else:
        needed = not _can_serve(own, _member(ours, name), name)
    return _Shared(cls, name, own, is_field=False, is_our_field=is_our_field) if needed else None


def _works_out(cls: type) -> Collection[Any]:
    """The names that a frozen class may set for itself, after its fields."""
    method = vars(cls).get("__post_init__")
    return method.__code__.co_consts if inspect.isfunction(method) else ()


def _member(classes: list[type], name: str) -> Any:
    """What the first of these classes to have the name has under it. A slot is nothing."""
    found = next((vars(base)[name] for base in classes if name in vars(base)), _NOTHING)
    return _NOTHING if isinstance(found, MemberDescriptorType) else found


def _fields(cls: type) -> Collection[str]:
    return vars(cls).get("__dataclass_fields__", ())


def _calls_settling(cls: type) -> bool:
    """Whether a plugin's methods, or the functions that they call by name, use our `_SETTLING`."""
    if is_ours(cls.__module__):
        return False
    methods = [inspect.unwrap(each) for each in vars(cls).values() if inspect.isfunction(each)]
    helpers = [each.__globals__.get(name) for each in methods for name, _ in names_in(each)]
    uses = {use for each in methods + helpers if inspect.isfunction(each) for use in names_in(each)}
    own = {name for name, is_set in uses if is_set}.union(vars(cls))
    return any(name in _SETTLING - own for name, _ in uses)


def _warn_if_ambiguous(cls: type, name: str, hint: str) -> None:
    """With a type like ours and no feature of its own, the field may have been meant as ours."""
    like_ours = any(word in hint for word in ("float", "bool", "tuple", "Barrier"))
    if like_ours and is_ours(defining_class(cls, "features").__module__):
        warnings.warn(
            f"{cls.__name__} has a {name!r} of its own: our engines do not see it. "
            f"For our {name}, inherit the field and pass the value",
            PluginWarning,
            stacklevel=5,
        )


def _is_shared(cls: type, name: str) -> bool:
    return any(isinstance(vars(base).get(name), _Shared) for base in cls.__mro__)


def _can_serve(own: Any, hook: Any, name: str) -> bool:
    """Whether a member of a plugin's class is an override of our `hook`."""
    own, hook = (getattr(each, "__func__", each) for each in (own, hook))
    if hook is _NOTHING and (callable(own) or isinstance(own, _PROPERTIES)):
        return True  # of a capability that a further subclass may add
    if isinstance(own, tuple) and own and isinstance(hook, _PROPERTIES):  # `statistics`, `legs`
        if all(isinstance(each, Warning) or _is_of_ours(type(each)) for each in own):
            return True
    if inspect.isfunction(hook):
        wrapped = isinstance(own, partialmethod | singledispatchmethod)
        return wrapped or (callable(own) and _takes_arguments_of(own, hook))
    if isinstance(own, _PROPERTIES):
        return isinstance(hook, _PROPERTIES) or any(name in n.split() for n in _CONSTANTS.values())
    return _is_a_constant_for(own, name)


def _is_a_constant_for(own: Any, name: str) -> bool:
    return any(isinstance(own, kind) and name in n.split() for kind, n in _CONSTANTS.items())


def _is_of_ours(cls: type) -> bool:
    return any(is_ours(base.__module__) for base in cls.__mro__)


def _takes_arguments_of(own: Any, hook: Any) -> bool:
    wanted = inspect.signature(hook).parameters.values()
    if any(each.kind is each.VAR_POSITIONAL for each in wanted):
        return True
    try:
        signature = inspect.signature(own)
    except ValueError:
        return True
    placed = [None for each in wanted if each.kind is each.POSITIONAL_OR_KEYWORD]
    for arguments in (placed, placed[1:])[: 1 + (not _is_method(own))]:
        try:
            signature.bind(*arguments)
            return True
        except TypeError:
            continue
    return False


def _is_method(function: Any) -> bool:
    return list(inspect.signature(function).parameters)[:1] in (["self"], ["cls"])


def _bound(member: Any, instance: Any, owner: type) -> Any:
    """What reading a class's `member` gives."""
    bind = getattr(type(member), "__get__", None)
    return bind(member, instance, owner) if bind else member


@final
@dataclasses.dataclass(frozen=True)
class _Shared(Shared):
    """A `name` in the class `cls`. What the class itself has under it is `own`.

    An instance keeps the plugin's value under the name, where old pickles have it, and ours apart.
    """

    cls: type
    name: str
    own: Any
    is_field: bool
    is_our_field: bool

    def __get__(self, instance: Any, owner: type) -> Any:
        state = {} if instance is None else vars(instance)
        if (self.own is not _NOTHING or self.name in state) and not self._we_ask():
            if self.name in state:
                return state[self.name]
            return _bound(self.own, instance, owner)
        if self._apart in state:
            return state[self._apart]
        ours = self._inherited(owner)
        stand_in = None if self.is_field else state.get(self.name)
        if callable(stand_in) and _can_serve(stand_in, ours, self.name):
            return stand_in
        if ours is _NOTHING:
            raise AttributeError(self.name)
        return _bound(ours, instance, owner)

    def _inherited(self, owner: type) -> Any:
        for base in owner.__mro__[owner.__mro__.index(self.cls) + 1 :]:
            member = vars(base).get(self.name, _NOTHING)
            defined = member is not _NOTHING and not isinstance(member, _Shared)
            if defined and issubclass(base, Extensible):
                return member
        return _NOTHING

    def __set__(self, instance: Any, value: Any) -> None:
        passed_in = self.is_our_field and not self.is_field
        if self._we_ask() or (passed_in and sys._getframe(1).f_code.co_name != "__post_init__"):
            vars(instance)[self._apart] = value
        elif hasattr(self.own, "__set__"):
            self.own.__set__(instance, value)
        else:
            vars(instance)[self.name] = value

    def __delete__(self, instance: Any) -> None:
        if vars(instance).pop(self.name, _NOTHING) is _NOTHING:
            raise AttributeError(self.name)

    @property
    def _apart(self) -> str:
        return f"_lb_{self.name}"

    def _we_ask(self) -> bool:
        """Whether the code that reads or sets the name is ours."""
        module = sys._getframe(2).f_globals.get("__name__", "")
        copying_ours = module == "dataclasses" and self.is_our_field and not self.is_field
        return copying_ours or is_ours(module)
