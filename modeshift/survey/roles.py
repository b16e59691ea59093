"""Which column is the mode, which name the traveller, and which are features."""

from collections.abc import Collection
from dataclasses import dataclass

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import name_key
from modeshift.survey.header import Header
from modeshift.survey.settings import SurveySettings
from modeshift.wording import listed, quoted

TARGET_NAMES = ("target", "mode", "travel_mode", "choice")
_TARGET_HINTS = ("mode", "choice", "target", "trans", "label")
_NO_FEATURE = "so not a feature; remove it from [schema.features]"
_STILL_A_FEATURE = "ignored, but still a feature; remove it from [schema.features] to leave it out"


@dataclass(frozen=True)
class Roles:
    """Columns, as the file spells them."""

    target: str | None
    """None only where the trips are read without their modes."""
    traveller: list[str]
    time: str | None
    start_place: list[str]
    end_place: list[str]
    order_by: list[str]
    weight: str | None
    available: dict[str, str] | str | None
    """Each mode's column of flags, or one column of lists."""
    features: dict[str, str]
    """Each feature's name, and its column."""
    notes: list[str]


def without_absent(header: Header, settings: SurveySettings) -> SurveySettings:
    """The settings for trips with no modes, which keep their order and may lack unused columns."""
    ignore = tuple(name for name in settings.ignore if header.get(name))
    weight = settings.weight and header.get(settings.weight)
    return settings.model_copy(update={"ignore": ignore, "order_by": (), "weight": weight})


def assign_roles(
    header: Header,
    settings: SurveySettings,
    schema: SchemaSettings,
    model_features: Collection[str] | None = None,
) -> Roles:
    """With `model_features`, the trips are only to be predicted, and need no target."""
    ignored = {header.find(name, "--ignore") for name in settings.ignore}
    traveller = [header.find(name, "--traveller") for name in settings.traveller]
    beside = {role: name for role, name in header.envelope.items() if name not in ignored}
    if not traveller and "traveller_id" in beside:
        traveller = [beside["traveller_id"]]
    if model_features is None:
        target = header.find(settings.target, "--target") if settings.target else beside.get("mode")
        target = target or _usual_target(header, ignored)
    elif settings.target:
        target = header.get(settings.target)
    else:
        target = beside.get("mode")
        known = set(map(name_key, [*model_features, *schema.features]))
        ignored |= {its for name in TARGET_NAMES if name not in known and (its := header.get(name))}
    start = _place(header, settings.start_place, "start_place", beside)
    end = _place(header, settings.end_place, "end_place", beside)
    places = {*start, *end}
    _keep_apart(header, target, places, "a place; check --target, --start-place and --end-place")
    weight = header.find(settings.weight, "--weight") if settings.weight else beside.get("weight")
    _keep_apart(header, target, [weight], "the weight; check --target and --weight")
    left_out = {target, weight, *places, *traveller, *ignored, *beside.values()}
    features = {name: header.find(name, "[schema.features]") for name in schema.features} or {
        name: name for name in header.positions if name not in left_out
    }
    _keep_apart(header, target, features.values(), "a feature; remove it from [schema.features]")
    remarks = [
        (column, f"a place, {_NO_FEATURE}" if column in places else _STILL_A_FEATURE)
        for column in features.values()
        if column in places or column in ignored
    ]
    for role, column in beside.items():
        if "_place." in role and column not in places:
            remarks.append((column, "left out, since other columns give this place"))
    if weight and weight in features.values():
        remarks.append((weight, f"the weight, {_NO_FEATURE}"))
    features = {name: its for name, its in features.items() if its not in places and its != weight}
    if not features and not places:
        raise SurveyError(f"{header.place}: no column is left to be a feature; ignore fewer")
    if len(features) > schema.max_features:
        raise SurveyError(
            f"{header.place}: {len(features):,} features, and the limit is "
            f"{schema.max_features:,}; use --ignore, or raise schema.max_features"
        )
    return Roles(
        target,
        traveller,
        time=header.find(settings.time, "--time") if settings.time else beside.get("time"),
        start_place=start,
        end_place=end,
        order_by=[header.find(name, "--order-by") for name in settings.order_by],
        weight=weight,
        available=_available(header, settings) or beside.get("available"),
        features=features,
        notes=[f"{header.place}, column {quoted(column)}: {remark}" for column, remark in remarks],
    )


def _keep_apart(header: Header, mode: str | None, others: Collection[object], role: str) -> None:
    if mode and mode in others:
        raise SurveyError(f"{header.place}, column {quoted(mode)}: the mode cannot also be {role}")


def _available(header: Header, settings: SurveySettings) -> dict[str, str]:
    by_mode = settings.available if isinstance(settings.available, dict) else {}
    return {mode: header.find(name, "--available") for mode, name in by_mode.items()}


def _place(header: Header, given: tuple[str, ...], key: str, beside: dict[str, str]) -> list[str]:
    if given:
        return [header.find(name, f"--{key.replace('_', '-')}") for name in given]
    for parts in ([f"{key}.lat", f"{key}.lon"], [f"{key}.zone"]):
        if all(part in beside for part in parts):
            return [beside[part] for part in parts]
    return []


def could_be_target(column: str, settings: SurveySettings) -> bool:
    if settings.target:
        return name_key(column) == name_key(settings.target)
    return name_key(column) in TARGET_NAMES and name_key(column) not in map(
        name_key, settings.ignore
    )


def _usual_target(header: Header, ignored: set[str]) -> str:
    usual = [found for name in TARGET_NAMES if (found := header.get(name)) and found not in ignored]
    if len(usual) == 1:
        return usual[0]
    names = list(header.positions)
    hinted = [name for name in names if any(hint in name.casefold() for hint in _TARGET_HINTS)]
    candidates = usual or hinted or names
    raise SurveyError(
        f"{header.place}: cannot tell which column holds the mode; "
        f"name it with --target (candidates: {listed(candidates)})"
    )
