"""The base classes and field types of everything that is sent or returned."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import reduce
from operator import or_
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
    WrapValidator,
)

from allocara import limits
from allocara.errors import Invalid, describe_problem
from allocara.text import as_name, as_prose, quoted, trim


class Spec(BaseModel):
    """Input: unknown fields are refused, and text is never taken for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Result(BaseModel):
    """Output. Unknown fields are ignored, so that an older client reads a newer server."""

    model_config = ConfigDict(allow_inf_nan=False, json_schema_serialization_defaults_required=True)


class Notice(Result):
    """A warning, with a stable code."""

    code: str
    message: str


def notices_due(*candidates: tuple[object, str, str]) -> list[Notice]:
    """Of (condition, code, message), those whose condition holds."""
    return [Notice(code=code, message=message) for due, code, message in candidates if due]


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def timestamp(moment: datetime | None = None) -> str:
    """A moment (by default, now) in UTC, in a form that sorts as text."""
    utc = (moment or datetime.now(UTC)).astimezone(UTC)
    return utc.isoformat(timespec="microseconds").replace("+00:00", "Z")


def as_moment(text: str) -> str:
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is not None:
            return timestamp(moment)
    except (ValueError, OverflowError):
        pass
    raise ValueError("must be a date and time with a time zone, such as 2030-01-31T09:00:00Z")


_NAME = {"type": "string", "minLength": 1, "maxLength": limits.NAME_LENGTH}
Key = Annotated[str, BeforeValidator(as_name)]
Name = Annotated[Key, WithJsonSchema({"anyOf": [_NAME, {"type": "number"}]}, mode="validation")]
Prose = Annotated[str, Field(min_length=1, max_length=limits.TEXT_LENGTH), AfterValidator(as_prose)]
Moment = Annotated[
    str, AfterValidator(as_moment), WithJsonSchema({"type": "string", "format": "date-time"})
]
Number = Annotated[float, Field(ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
Probability = Annotated[float, Field(ge=0, le=1)]
Share = Annotated[float, Field(ge=1e-6, le=1 - 1e-6)]
WHOLE = BeforeValidator(_whole)
Seed = Annotated[int, Field(ge=0, le=2**64), WHOLE]
Baseline = float | str | None  # a covariate's number or level, if it is known


def _number_or_level(value: object, validate: Callable[[object], object]) -> object:
    try:
        return validate(value)
    except ValidationError:
        message = f"must be a finite number within ±{limits.MAGNITUDE:g}, a level, or null"
        raise ValueError(message) from None


Baselines = Annotated[
    dict[
        Key,
        Annotated[
            Number | Annotated[str, AfterValidator(as_name)] | None, WrapValidator(_number_or_level)
        ],
    ],
    Field(max_length=limits.COVARIATES),
]
Levels = Annotated[dict[Key, Name], Field(max_length=limits.FACTORS)]

Better = Literal["lower", "higher"]


def one_of(kinds: Sequence[type[Spec]], field: str, default: str) -> Any:
    """The union of these models, told apart by a field that has one value in each."""
    names = [get_args(kind.model_fields[field].annotation)[0] for kind in kinds]

    def tag(value: object) -> str:
        if isinstance(value, dict):
            return str(value.get(field, default))
        return str(getattr(value, field, None))

    message = f"must be an object whose {field} is one of: {', '.join(names)}"
    tagged: list[Any] = [
        Annotated[kind, Tag(name)] for kind, name in zip(kinds, names, strict=True)
    ]
    chooser = Discriminator(tag, custom_error_type=f"unknown_{field}", custom_error_message=message)
    return Annotated[reduce(or_, tagged), chooser]


def list_or_by_arm(one: Any) -> WrapValidator:
    """For a list, or one by arm, so that a refusal speaks only of the form that was meant."""
    by_arm = Annotated[dict[Key, one], Field(max_length=limits.ARMS)]
    single, each = (TypeAdapter[Any](form, config=Spec.model_config) for form in (one, by_arm))

    def validate(given: object, otherwise: Callable[[object], object]) -> object:
        if given is None:
            return otherwise(given)
        return (each if isinstance(given, dict) else single).validate_python(given)

    return WrapValidator(validate)


_PLAINER = {"extra_forbidden": "is not a known field here", "missing": "is required"}


def _slip(error: Mapping[str, Any]) -> str:
    """The two that programs make when they write JSON: a number in quotes, or a list of one."""
    kind, value = error["type"], error.get("input")
    numeric = kind in ("float_type", "int_type") or "finite number" in error["msg"]
    if numeric and isinstance(value, str) and re.fullmatch(r"[-+]?\d[\d.eE+-]*", value.strip()):
        return ". Send it without the quotes"
    single = (
        numeric
        or kind in ("string_type", "bool_type", "literal_error")
        or "or a number" in error["msg"]
    )
    if single and isinstance(value, list) and len(value) == 1:
        return ", not a list. With R's jsonlite, set auto_unbox = TRUE"
    return ""


def refusal(errors: Iterable[Mapping[str, Any]]) -> Invalid:
    """Turn pydantic's errors into one refusal that names each field and its value."""
    problems = []
    for error in list(errors)[: limits.PROBLEMS_LISTED]:
        message = _PLAINER.get(error["type"], error["msg"].removeprefix("Value error, "))
        value = error.get("input")
        if error["type"] not in _PLAINER and isinstance(value, str | int | float):
            message += f" (got {quoted(value) if isinstance(value, str) else str(value)[:80]})"
        message += _slip(error)
        path = [str(part)[:80] for part in error["loc"] if part not in ("body", "query")]
        problems.append({"field": ".".join(path) or "request", "message": message})
    return Invalid("; ".join(map(describe_problem, problems[:5])), errors=problems)


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object from its fields. Parsers would silently keep the last of two with one name."""
    seen = set()
    for name, _ in pairs:
        if trim(name) in seen:
            raise Invalid(f"The field {quoted(name)} is given twice.", "malformed_json")
        seen.add(trim(name))
    return dict(pairs)


M = TypeVar("M", bound=BaseModel)


def parse(model: type[M], data: object) -> M:
    """Validate `data`, refusing it as the API would."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise refusal(error.errors()) from None
