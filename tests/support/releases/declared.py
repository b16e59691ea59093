"""The part of the public surface that the code declares: names, flags, keys and OpenAPI.

Each function yields entries: a name, whose steps are joined by " > ", and its attributes.
`surface.py` says how each attribute may change.
"""

import argparse
import dataclasses
import inspect
import json
import types
import typing
from contextlib import suppress
from hashlib import sha256
from importlib import import_module

from typing_extensions import is_typeddict

import modeshift
from drift.strategies import STRATEGIES
from ensemble.learners import BATCH_LEARNERS, ONLINE_LEARNERS
from ensemble.members.settings import EnsembleSettings
from ensemble.model.presets import presets
from modeshift.cli.arguments import build_parser

_SPECIAL = {"__init__", "__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__", "__len__"}
_SAMPLES = ("0", "3", "-1", "0.5", "a,b")
_LIMITS = {
    "at least": ("minimum", "exclusiveMinimum", "minLength", "minItems"),
    "at most": ("maximum", "exclusiveMaximum", "maxLength", "maxItems"),
}


def modules():
    """The module under `modeshift` that defines each public name, where one does."""
    homes = {name: getattr(modeshift, name).__module__ for name in modeshift.__all__}
    return {name: home for name, home in homes.items() if home.startswith("modeshift.")}


def python_names():
    for name in modeshift.__all__:
        value = getattr(modeshift, name)
        if inspect.isclass(value):
            yield from _class(f"python > {name}", value)
        elif inspect.isfunction(value):
            yield from _function(f"python > {name}", value)
        else:
            yield f"python > {name}", {}


def _class(name, kind):
    yield name, {"has": [base.__name__ for base in kind.__mro__ if base.__name__ != "object"]}
    for member, value in inspect.getmembers(kind):
        if member.startswith("_") and member not in _SPECIAL:
            continue
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield from _function(f"{name} > {member}", value)
        elif isinstance(value, property):
            yield f"{name} > {member}", {}
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        for field in dataclasses.fields(kind):
            yield f"{name} > {field.name}", {"gives": _kinds(hints[field.name])}


def _function(name, function):
    hints = typing.get_type_hints(function)
    gives = _kinds(hints.get("return", typing.Any))
    yield name, {"gives": gives, "async": inspect.iscoroutinefunction(function)}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self":
            continue
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name} > {'*' if parameter.kind == parameter.VAR_POSITIONAL else '**'}", {}
            continue
        entry = {"takes": _kinds(hints.get(parameter.name, typing.Any))}
        if parameter.kind != parameter.KEYWORD_ONLY:
            entry["position"] = place
        if parameter.kind != parameter.POSITIONAL_ONLY:
            entry["by name"] = True
        if parameter.default is parameter.empty:
            entry["required"] = True
        else:
            entry["default"] = repr(parameter.default)
        yield f"{name} > {parameter.name}", entry


def _kinds(hint):
    """The outer types that an annotation allows. A TypedDict is a dict."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return sorted({kind for part in parts for kind in _kinds(part)})
    if origin is typing.Literal:
        return sorted({type(part).__name__ for part in parts})
    if hint is typing.Any:
        return ["any"]
    return ["dict" if is_typeddict(hint) else (origin or hint).__name__]


def commands(parser=None, name="command"):
    parser, position = parser or build_parser(), 0
    yield name, {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from commands(inner, f"{name} > {command}")
            continue
        entry = {"values": action.nargs, "default": repr(action.default), "has": _readings(action)}
        if isinstance(action, argparse._AppendAction):
            entry["repeats"] = True
        if action.required and action.nargs != "*":
            entry["required"] = True
        if action.choices:
            entry["choices"] = list(action.choices)
        for flag in action.option_strings:
            yield f"{name} > {flag}", entry
        if not action.option_strings:
            position += 1
            yield f"{name} > argument {position}", entry


def _readings(action):
    """What an option makes of some texts, which shows its type and its range."""
    if action.nargs == 0:
        return [f"sets {action.const}"]
    readings = []
    for text in _SAMPLES:
        with suppress(ValueError, argparse.ArgumentTypeError):
            readings.append(f"{text} as {json.dumps((action.type or str)(text), default=str)}")
    return readings


def configuration():
    home = import_module("modeshift.config")
    config = getattr(home, "Config", None) or import_module("modeshift.config.loading").Config
    schema = config.model_json_schema()
    yield from _schema("configuration", [schema], schema, "takes")
    # `Config` leaves this table open, and checks it once the preset is under it.
    schema = EnsembleSettings.model_json_schema()
    yield from _schema("configuration of an ensemble", [schema], schema, "takes")


def named_settings():
    for learner in (*ONLINE_LEARNERS, *BATCH_LEARNERS):
        yield f"learner > {learner}", {"online": learner in ONLINE_LEARNERS}
    for name, strategy in STRATEGIES.items():
        yield f"strategy > {name}", {"settings": _digest(strategy)}
    for name, preset in presets().items():
        yield f"preset > {name}", {} if name == "default" else {"settings": _digest(preset)}
    # `default` may improve, so long as what it was stays as `default-1`, and so on.
    kept = [_digest(preset) for name, preset in presets().items() if name.startswith("default")]
    yield "preset > default, or a default-N", {"has": kept}


def _digest(settings):
    plain = settings.model_dump(mode="json", exclude_defaults=True)
    return sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:12]


def openapi(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            name = f"openapi > {method.upper()} {path}"
            yield name, {"operation": operation["operationId"]}
            for parameter in operation.get("parameters", []):
                place = f"{name} > {parameter['name']} in {parameter['in']}"
                required = parameter.get("required", False)
                yield from _schema(place, [parameter["schema"]], document, "takes", required)
            body = operation.get("requestBody", {})
            for media, content in body.get("content", {}).items():
                place, required = f"{name} > body {media}", body.get("required", False)
                yield from _schema(place, [content["schema"]], document, "takes", required)
            for code, response in operation["responses"].items():
                for media, content in response.get("content", {}).items():
                    place = f"{name} > {code} {media}"
                    yield from _schema(place, [content["schema"]], document, "gives")


def _schema(name, schemas, document, way, required=False):
    """A JSON Schema with its references followed, so that the names of classes do not count."""
    forms = [form for schema in schemas for form in _forms(schema, document)]
    kinds = [form.get("type", "any") for form in forms]
    entry = {way: sorted({k for kind in kinds for k in (kind if type(kind) is list else [kind])})}
    if required:
        entry["required" if way == "takes" else "always"] = True
    is_table = any("properties" in form for form in forms)
    if way == "takes" and "default" in schemas[0] and not is_table:
        entry["default"] = schemas[0]["default"]
    for form in forms:
        if "enum" in form or "const" in form:
            entry["choices"] = entry.get("choices", []) + form.get("enum", [form.get("const")])
        if way == "takes":
            for bound, keywords in _LIMITS.items():
                entry |= {f"{bound} ({word})": form[word] for word in keywords if word in form}
            if "pattern" in form:
                entry["pattern"] = form["pattern"]
    yield name, entry
    tables = [form for form in forms if "properties" in form]
    for key in dict.fromkeys(key for table in tables for key in table["properties"]):
        inner = [table["properties"][key] for table in tables if key in table["properties"]]
        needed = all(key in table.get("required", ()) for table in tables)
        yield from _schema(f"{name} > {key}", inner, document, way, needed)
    for keyword in ("items", "additionalProperties"):
        if inner := [form[keyword] for form in forms if isinstance(form.get(keyword), dict)]:
            yield from _schema(f"{name} > *", inner, document, way)


def _forms(schema, document):
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        return _forms(target, document)
    if alternatives := schema.get("anyOf") or schema.get("oneOf"):
        return [form for each in alternatives for form in _forms(each, document)]
    return [schema]
