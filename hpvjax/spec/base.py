"""What the parts of a study file have in common."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hpvjax.spec.errors import SpecError, suggest
from hpvjax.spec.terms import FIRST_AGE, LAST_AGE, label_types, parse_types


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
        return data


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
