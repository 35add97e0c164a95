"""What the parts of a study file have in common."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hpvjax.schema import limits
from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.terms import FIRST_AGE, LAST_AGE, label_types, parse_types


class Spec(BaseModel):
    """A table of a TOML file: immutable, with no unknown keys and no conversion of text."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise SpecError(f"unknown key '{key}'", suggest(key, known), key)
            _check_size(data[key], key)
        return data


def _check_size(value: Any, key: str) -> None:
    if isinstance(value, list | dict):
        if len(value) > (most := limits.SCENARIOS if key == "scenario" else limits.ENTRIES):
            problem = f"{len(value):,} entries are over the limit of {most}"
            raise SpecError(problem, "Give fewer, or split the work.", key)
        for each in (each for each in value if isinstance(each, str)):
            _check_size(each, key)
    elif isinstance(value, str):
        if len(value) > (most := limits.NAME_LENGTH if key == "name" else limits.TEXT_LENGTH):
            raise SpecError(f"this is over the limit of {most:,} characters", "Shorten it.", key)
        if re.search(
            r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]" + r"|[\t\r\n]" * (key == "name"), value
        ):
            raise SpecError("this holds a control character", "Remove it.", key)


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        raise SpecError(f"{value:g} is not between 0 and 1", "Write a proportion: 0.7 for 70%.")
    return value


def _ordered(pair: list) -> list:
    if len(pair) != 2 or pair[0] > pair[1]:
        raise SpecError(f"{pair} is not a range", "Write two numbers, the lower first.")
    return pair


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


def _one_type(text: str) -> str:
    if len(parse_types(text)) > 1:
        raise SpecError(f"'{text}' is more than one type", "List each type by itself.")
    return text


Share = Annotated[float, AfterValidator(_share)]
Positive = Annotated[float, Field(gt=0)]
Age = Annotated[int, Field(ge=FIRST_AGE, lt=LAST_AGE)]
Ages = Annotated[list[Age], AfterValidator(_ordered)]
Range = Annotated[list[float], AfterValidator(_ordered)]
Year = Annotated[int, Field(ge=1900, le=2400)]
Years = Annotated[list[Year], AfterValidator(_ordered)]
Text = Annotated[str, Field(min_length=1)]
TypeGroup = Annotated[
    str, BeforeValidator(_as_text), AfterValidator(lambda text: label_types(parse_types(text)))
]
OneType = Annotated[TypeGroup, AfterValidator(_one_type)]
