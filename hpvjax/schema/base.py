"""The base class of every table in a study file, and the checked types of its values."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hpvjax.schema import limits
from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.terms import FIRST_AGE, LAST_AGE, label_types, parse_types

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_TAB_OR_LINE_END = re.compile(r"[\t\r\n]")


class Spec(BaseModel):
    """A table of a TOML file: immutable, with no unknown keys and no conversion of text."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key, value in data.items():
            if key not in known:
                raise SpecError(f"unknown key '{key}'", suggest(key, known), key)
            _check_size(value, key)
        return data


def _check_size(value: Any, key: str) -> None:
    """Refuse a list, a table or a text that is over its limit, before any work is done on it."""
    if isinstance(value, str):
        _check_text(value, key)
    elif isinstance(value, list | dict):
        limit = limits.SCENARIOS if key == "scenario" else limits.ENTRIES
        if len(value) > limit:
            problem = f"{len(value):,} entries are over the limit of {limit}"
            raise SpecError(problem, "Give fewer, or split the work.", key)
        for item in value:
            if isinstance(item, str):
                _check_text(item, key)


def _check_text(text: str, key: str) -> None:
    is_name = key == "name"
    limit = limits.NAME_LENGTH if is_name else limits.TEXT_LENGTH
    if len(text) > limit:
        raise SpecError(f"this is over the limit of {limit:,} characters", "Shorten it.", key)
    # A description may have tabs and several lines, but a name must fit on one line of a table.
    if _CONTROL_CHARACTER.search(text) or (is_name and _TAB_OR_LINE_END.search(text)):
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


def _in_order(text: str) -> str:
    return label_types(parse_types(text))


Share = Annotated[float, AfterValidator(_share)]
"""A proportion or a probability, from 0 to 1."""

Positive = Annotated[float, Field(gt=0)]
Text = Annotated[str, Field(min_length=1)]

Age = Annotated[int, Field(ge=FIRST_AGE, lt=LAST_AGE)]
"""In whole years, within the ages of the models."""

Year = Annotated[int, Field(ge=1900, le=2400)]

# Ranges are pairs, with the lower end first and both ends included.
Ages = Annotated[list[Age], AfterValidator(_ordered)]
Years = Annotated[list[Year], AfterValidator(_ordered)]
Range = Annotated[list[float], AfterValidator(_ordered)]

TypeGroup = Annotated[str, BeforeValidator(_as_text), AfterValidator(_in_order)]
"""One HPV type or several, as text with the types in order, such as `16` or `16/18`."""

OneType = Annotated[TypeGroup, AfterValidator(_one_type)]
