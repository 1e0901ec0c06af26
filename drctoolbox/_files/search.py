"""Which models a workspace holds, and which one the user means.

A model is an object, or a group of variables whose names have a common suffix, such as A_lat, B_lat and C_lat. Groups
are looked for in the workspace itself and in every struct. The search goes from what is cheap to read to what is not:
the variable that was named, plain variables and small structs, large structs, and last the inside of other objects.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._interface.errors import DrcError, DrcTypeError, DrcValueError
from .fields import DELAYS, PID_FIELDS, Roles, from_fields, text_of
from .objects import READABLE, is_model
from .reader import Workspace
from .values import MAX_UNPACKED, Fields, Opaque, Value, first_record, is_cell, records, shape_of

_FORMS = (("A", "B", "C"), ("num", "den"), ("Z", "P", "K"), ("ResponseData", "Frequency"))
_ALIASES = {"num": "numerator", "den": "denominator", "Ts": "dt"}
_LABELS = ("Ts", "InputName", "OutputName", "StateName", "Name", "nmeas", "ncon", *DELAYS, "InternalDelay", *PID_FIELDS)
# A struct or cell above this many bytes is taken for recorded data, and searched only if there is no model elsewhere.
_MAX_SEARCHED_BYTES = 32 * 2**20
# An error lists this many models.
_MAX_LISTED = 40


class Found(NamedTuple):
    """A model in a file, before it is read."""

    label: str  # the `name` that chooses it
    fields: Fields  # the workspace or struct that holds its variables
    roles: Roles
    is_usual: bool = True  # its variables have the usual names
    stored: Opaque | None = None  # instead of fields and roles
    passed_over: tuple[Found, ...] = ()  # the file's objects that are models, but of a class that is not read


def chosen(workspace: Workspace, name: str | Sequence[str] | None, path: str) -> Found:
    """Return the model that `name` means. Otherwise raise an error that lists the calls which would work."""
    name = _checked_name(name)
    if name and "," in name:
        return _by_variables(workspace, name)
    if name and (named := _by_label(workspace, name)):
        return named
    plain = list(_groups("", workspace))
    if name == "" and (usual := _only_usual(plain)):
        return usual
    found = plain + _models_in_containers(workspace, 0, _MAX_SEARCHED_BYTES)
    if not found:
        found = _models_in_containers(workspace, _MAX_SEARCHED_BYTES, MAX_UNPACKED)
    if meant := _meant(found, name):
        return meant
    found += _models_in_other_objects(workspace, found)
    if meant := _meant(found, name):
        return meant
    raise _no_choice(found, name, path) if found else _no_model(workspace)


def _checked_name(name: str | Sequence[str] | None) -> str | None:
    if name is None or isinstance(name, str):
        return name
    if not isinstance(name, Sequence) or not all(isinstance(key, str) for key in name):
        raise DrcTypeError(f"name must be a string or a list of strings, but got {name!r}")
    return ", ".join(name)


def _by_label(workspace: Workspace, name: str) -> Found | None:
    """Look up an expression such as "plants.G_cart", and unpack no other variable."""
    root = root_of(name)
    if root not in workspace or not workspace.variables[root].is_container:
        return None
    for label, value in walk(root, workspace[root]):
        if label != name:
            continue
        if isinstance(value, Opaque) and (is_model(value) or not value.in_store):
            return Found(label, {}, {}, stored=value)
        if usual := _only_usual(_models(label, value)):
            return usual
    return None


def _only_usual(found: list[Found]) -> Found | None:
    """Return the model whose variables have the usual names, if there is exactly one."""
    usual = [one for one in found if one.is_usual]
    return usual[0] if len(usual) == 1 else None


def _meant(found: list[Found], name: str | None) -> Found | None:
    """The model of this name. Without a name, the only one, or the only one whose variables have the usual names."""
    if name is not None:
        return next((one for one in found if one.label == name), None)
    candidates = _candidates(found)
    if len(candidates) > 1:
        candidates = [one for one in candidates if one.is_usual]
    if len(candidates) != 1:
        return None
    unread = [one for one in found if one.stored and not _is_readable(one) and one is not candidates[0]]
    return candidates[0]._replace(passed_over=tuple(unread))


def _candidates(found: list[Found]) -> list[Found]:
    """Logged columns may happen to be called A, B and C. If nothing can be read, its own error says why."""
    if len(found) <= 1:
        return found
    return [one for one in found if _is_readable(one)] or found


def doubt_about_choice(workspace: Workspace, found: Found) -> str | None:
    """Why the only complete model in a file may not be the one that the file is about."""
    if found.passed_over:
        others = ", ".join(f"{one.label!r} ({one.stored.classname})" for one in found.passed_over if one.stored)
        return f"the model is taken from {found.label!r}. The file also holds {others}, which cannot be read"
    if _is_deep(found):
        return f"the only model found is {found.label!r}, deep in a struct, and it may be just a part"
    is_in_workspace = found.fields is workspace
    if found.stored or (is_in_workspace and found.is_usual):
        return None
    used = found.roles.values() if is_in_workspace else ()
    for key in ("A", "a"):
        if key in workspace and key not in used and _is_state_matrix(workspace, key):
            return f"the model is taken from {found.label!r}, since {key} has no B and C beside it"
    return None


def _is_deep(found: Found) -> bool:
    """Whether the object, or the struct that holds the model's variables, lies within two or more containers."""
    first = found.label.split(",")[0]
    depth = first.count(".") + first.count("{")
    if not found.stored and first != found.label:  # the label lists the variables, which lie one level further in
        depth -= 1
    return depth > 1


def _is_state_matrix(workspace: Workspace, key: str) -> bool:
    variable = workspace.variables[key]
    shape = () if variable.is_container or variable.size > MAX_UNPACKED else shape_of(workspace[key])
    return len(shape) == 2 and shape[0] == shape[1] > 1


def root_of(label: str) -> str:
    """Return the variable with which an expression such as "plants(2).G" begins."""
    return re.split(r"[.({]", label)[0]


def walk(label: str, value: Value) -> Iterator[tuple[str, Value]]:
    """Yield everything inside the value, with the MATLAB expression that gives it.

    A struct array is split, so that each struct has a single element.
    """
    if isinstance(value, Opaque) and value.elements:
        for k, one in enumerate(value.elements):
            yield from walk(f"{label}({k + 1})", one)
        return
    elements = records(value)
    if len(elements) > 1:
        for k, element in enumerate(elements):
            yield from walk(f"{label}({k + 1})", [element])
        return
    yield label, value
    if elements:
        fields: Fields = elements[0]
    elif isinstance(value, Opaque) and not is_model(value):
        fields = value.properties or {}
    else:
        fields = {}
    for key, field in fields.items():
        yield from walk(f"{label}.{key}", field)
    if is_cell(value):
        for k, entry in enumerate(np.ravel(value, "F")):
            yield from walk(f"{label}{{{k + 1}}}", entry)


def _class_comment(found: Found) -> str:
    return f"  # {found.stored.classname}" if found.stored else ""


def _models_in_containers(workspace: Workspace, least: int, most: int) -> list[Found]:
    """Search the structs, cells and objects whose size in bytes is above `least` and at most `most`."""
    roots = [name for name, one in workspace.variables.items() if one.is_container and least < one.size <= most]
    return [one for root in roots for part in walk(root, workspace[root]) for one in _models(*part)]


def _models_in_other_objects(workspace: Workspace, outside: list[Found]) -> list[Found]:
    """The models in other objects, such as a saved design. What mat-io cannot decode holds none that could be read."""
    found: list[Found] = []
    taken = {one.label for one in outside}
    for root, variable in workspace.variables.items():
        parts = walk(root, workspace[root]) if variable.is_container and variable.size <= _MAX_SEARCHED_BYTES else ()
        if not any(isinstance(value, Opaque) and value.in_store and not is_model(value) for _, value in parts):
            continue
        with contextlib.suppress(DrcError):
            inside = dict(walk(root, workspace.with_objects(root, raw=False)))
            for label, one in inside.items():
                if isinstance(one, Opaque) and is_model(one) and label not in taken:
                    # A design has the name of each block beside it. Its stored variants repeat those.
                    name = text_of(inside.get(label.rpartition(".")[0] + ".Identifier"), "Identifier")
                    found.append(Found(name if name and name not in taken else label, {}, {}, stored=one))
                    taken.add(found[-1].label)
    return found


def _is_readable(found: Found) -> bool:
    if found.stored:
        return found.stored.classname in READABLE
    try:
        from_fields(found.fields, found.roles, None)
    except DrcError:
        return False
    return True


def _models(label: str, value: Value) -> list[Found]:
    if isinstance(value, Opaque) and is_model(value):
        return [Found(label, {}, {}, stored=value)]
    return [found for fields in records(value) for found in _groups(label, fields)]


def _groups(label: str, fields: Fields) -> Iterator[Found]:
    """Yield the models among these fields: A, B, C or a, b, c or A_lat, B_lat, C_lat, and likewise for other forms."""
    groups = _complete_groups(fields)
    has_one_usual_group = sum(not suffix for suffix, _ in groups) == 1
    for suffix, roles in groups:
        first = next(iter(roles.values()))
        if "A" in roles:
            roles |= {role: key for role in "DE" if (key := _matrix_beside(fields, role, suffix, roles))}
        if label and not suffix and has_one_usual_group:
            name = label  # that of the struct is enough
        else:
            name = ", ".join(f"{label}.{key}" if label else key for key in roles.values())
        yield Found(name, fields, roles | _labels(fields, suffix, first), is_usual=not suffix)


def _complete_groups(fields: Fields) -> list[tuple[str, dict[str, str]]]:
    """Return the suffix and the roles of each group that has all the variables of its form."""
    groups = [group for form in _FORMS for key in fields if (group := _group_starting_with(fields, key, form))]
    # Beside A, B, C, a lone constant a is not the start of another model.
    of_one_case = {(suffix, *roles) for suffix, roles in groups if _has_one_case(roles)}
    return [(suffix, roles) for suffix, roles in groups if _has_one_case(roles) or (suffix, *roles) not in of_one_case]


def _group_starting_with(fields: Fields, key: str, form: tuple[str, ...]) -> tuple[str, dict[str, str]] | None:
    """The common suffix and the roles, if `key` is the first variable of a complete form."""
    stem = re.match(f"{_ALIASES.get(form[0], form[0])}|{form[0]}", key, re.IGNORECASE)
    if stem is None:
        return None
    suffix = key[stem.end() :]
    roles = {role: other for role in form if (other := _spelling(fields, role, suffix, key))}
    is_complete = len(roles) == len(form) and not any(_is_struct_or_object(fields, other) for other in roles.values())
    return (suffix, roles) if is_complete else None


def _has_one_case(roles: Roles) -> bool:
    return len({key[0].isupper() for key in roles.values()}) == 1


def _is_struct_or_object(fields: Fields, key: str) -> bool:
    """A struct or an object, such as a model called K. Large variables are judged without unpacking them."""
    if isinstance(fields, Workspace):
        variable = fields.variables[key]
        if not variable.is_container or variable.size > _MAX_SEARCHED_BYTES:
            return variable.is_container
    return bool(records(fields[key])) or isinstance(fields[key], Opaque)


def _spelling(fields: Fields, role: str, suffix: str, like: str) -> str | None:
    """Find the variable for a role. Of several, take the one that has the case of `like`."""
    stems = (role.lower(), _ALIASES.get(role, role).lower())
    keys = [key for key in fields if key.endswith(suffix) and key.removesuffix(suffix).lower() in stems]
    return min(keys, key=lambda key: (key[0].isupper() != like[0].isupper(), key != role + suffix), default=None)


def _matrix_beside(fields: Fields, role: str, suffix: str, roles: Roles) -> str | None:
    """D or E. An E of another size than A is something else, such as a modulus or a disturbance input."""
    key = _spelling(fields, role, suffix, roles["A"])
    if key is None or _is_struct_or_object(fields, key):
        return None
    if role == "D":  # a d beside A, B, C is a D only if it can be one
        shape = shape_of(fields[roles["C"]])[:1] + shape_of(fields[roles["B"]])[1:]
        fits = key[0].isupper() == roles["A"][0].isupper() or shape_of(fields[key]) == shape
    else:
        too_large = isinstance(fields, Workspace) and fields.variables[key].size > MAX_UNPACKED
        fits = (
            _has_one_case({**roles, role: key})
            and not too_large
            and shape_of(fields[key]) == shape_of(fields[roles["A"]])
        )
    return key if fits else None


def _labels(fields: Fields, suffix: str, like: str) -> dict[str, str]:
    """Find the variables for the sample time, names and delays. Only Ts may also be common to all models."""
    found = {role: _spelling(fields, role, suffix, like) for role in _LABELS}
    found["Ts"] = found["Ts"] or _spelling(fields, "Ts", "", like)
    return {role: key for role, key in found.items() if key and not _is_struct_or_object(fields, key)}


def _by_variables(workspace: Workspace, name: str) -> Found:
    """Take the model from a list of variables, such as "Ad, Bd, Cd"."""
    paths = [path.strip() for path in name.split(",")]
    label = paths[0].rpartition(".")[0]
    holder: Fields = workspace
    if label:
        root = root_of(label)
        inside = dict(walk(root, workspace[root])) if root in workspace else {}
        holder = first_record(inside.get(label))
    keys = [path.removeprefix(f"{label}.") for path in paths]
    if missing := [path for path, key in zip(paths, keys) if key not in holder]:
        raise DrcValueError(f"it has no variable {missing[0]!r}, only {', '.join(holder) or 'nothing'}")
    if len(keys) > 5:
        raise DrcValueError("name two variables (num, den), or three to five (A, B, C, D, E)")
    for group in _groups(label, holder):
        if list(group.roles.values())[: len(keys)] == keys:
            return group
    roles = dict(zip(("num", "den") if len(keys) == 2 else "ABCDE", keys))
    Ts = _labels(holder, "", keys[0]).get("Ts")
    return Found(name, holder, roles | ({"Ts": Ts} if Ts else {}), is_usual=False)


def _no_choice(found: list[Found], name: str | None, path: str) -> DrcValueError:
    listed = _candidates(found)[:_MAX_LISTED]
    problem = "it is ambiguous, with several models" if name is None else f"it has no model {name!r}"
    labels = ", ".join(repr(one.label) for one in listed)
    calls = "".join(f"\n    loadsys({path!r}, {one.label!r}){_class_comment(one)}" for one in listed)
    return DrcValueError(f"{problem}; name one of {labels}:{calls}")


def _no_model(workspace: Workspace) -> DrcValueError:
    held = []
    for name, variable in workspace.variables.items():
        inside = workspace[name] if variable.is_container and variable.size <= _MAX_SEARCHED_BYTES else []
        detail = inside.classname if isinstance(inside, Opaque) else ", ".join(first_record(inside))
        if variable.size > MAX_UNPACKED:
            detail = f"above the limit of {MAX_UNPACKED // 2**20} MB, so not searched"
        held.append(f"{name} ({detail})" if detail else name)
    return DrcValueError(
        f"it holds no model: that needs an ss, tf or zpk object, or A, B and C, or num and den, but it has "
        f"{', '.join(held) or 'nothing'}. Name other variables as in loadsys(path, 'F, G, H')"
    )
