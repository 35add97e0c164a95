"""Making a study from a dict and data frames, and turning one back into them."""

import logging
from collections.abc import Mapping
from typing import Any

import pandas as pd

from hpvjax.io.parsing.data_frames import as_data_frame
from hpvjax.io.parsing.notes import without_notes
from hpvjax.io.studies.dict_source import DictSource
from hpvjax.io.studies.inheritance import study_settings
from hpvjax.io.studies.sources import StudySource, dotted
from hpvjax.io.studies.study_file import checked_study
from hpvjax.io.studies.table_keys import named_tables
from hpvjax.io.tables.selection import Country
from hpvjax.schema.errors import InputError
from hpvjax.schema.study import Study


def study_from_dict(
    settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame] | None
) -> Study:
    """Check settings and their tables as a study. `Study.from_dict` describes the arguments."""
    source = DictSource("settings", settings, tables)
    merged = study_settings(source)

    stated_names = [name for _, name in named_tables(source.data)]
    unused = [name for name in source.given_tables if name not in stated_names]
    # The user must not believe that her own data are fitted, when the inherited ones are.
    for key, name in named_tables(merged.data):
        if name in unused:
            problem = f"the settings do not name it, so the inherited '{name}' would be read"
            remedy = f"To replace that table, set {dotted(key)} to '{name}' in the settings."
            raise InputError(problem, remedy, file=f"tables[{name!r}]")

    study = checked_study(merged)
    if unused:
        logging.getLogger("hpvjax").warning(
            f"The settings do not name these tables, so they are not read: {', '.join(unused)}."
        )
    return study


def study_to_dict(study: Study) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """New copies of a study's settings and tables, from which `study_from_dict` makes it again."""
    source = StudySource(study)
    country = Country.of(study.spec).likely_code
    tables = {}
    with without_notes():  # They were given when the study was read.
        for _, name in named_tables(source.data):
            if name not in tables:
                file = source.open_table(name, as_released=False, country=country)
                tables[name] = as_data_frame(file)
    return source.data, tables
