"""Reading a file of costs, with its table."""

import os
from pathlib import Path

import pandas as pd

from hpvjax.data import DATA
from hpvjax.io.parsing import cells, money
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.parsing.toml_file import TomlFile
from hpvjax.io.studies.study_file import SUFFIXES, Gatherer
from hpvjax.io.tables import unread
from hpvjax.io.tables.row_checks import refuse
from hpvjax.schema.costs import DOSE, ITEMS, LIFE_YEAR, Costs, CostsSpec, items_of
from hpvjax.schema.errors import InputError, SpecError, suggest
from hpvjax.schema.study import Scenarios, Study

COSTS_FILE = "costs.toml"
BUNDLED = DATA / "costs"
AMOUNTS = ("cost", "cost_sd", "qaly_loss", "qaly_loss_sd")


def bundled_costs() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob(f"*/{COSTS_FILE}"))


def costs_files(source: str | Path) -> tuple[TomlFile, CostsSpec, TableFile, dict[str, bytes]]:
    """With a copy of both files that stands alone."""
    path = BUNDLED / source if source in bundled_costs() else Path(source)
    if not os.path.exists(path):
        remedy = f"Give a TOML file, or a bundled example: {', '.join(bundled_costs())}."
        raise InputError("there are no such costs", remedy, file=source)
    if path.suffix.lower() in SUFFIXES:
        remedy = "Give a TOML file that names it; `hpvjax init netherlands DIR` writes one."
        raise InputError("a table has no discount rates", remedy, file=source)
    toml = TomlFile(path / COSTS_FILE if path.is_dir() else path)
    spec, gatherer = toml.validate(CostsSpec), Gatherer(toml)
    return toml, spec, gatherer.open("table"), gatherer.files(COSTS_FILE)


def read_costs(source: str | Path, study: Study, scenarios: Scenarios) -> Costs:
    toml, spec, file, files = costs_files(source)
    years, needed = study.spec.projection.years, items_of(study, scenarios)
    if all(item.endswith(DOSE) for item in needed):
        remedy = "Use a model with cancer or screening, or add a [cohort] to its study."
        raise InputError(f"the {study.spec.model} model has no disease to value", remedy)
    if spec.base_year is not None and spec.base_year not in years:
        remedy = f"Give a year of the projection, {years[0]}-{years[-1]}."
        raise toml.error(SpecError(f"{spec.base_year} is outside it", remedy, "base_year"))
    table = _table(file, spec.currency).set_index("item")
    for item in (item for item in needed if cells.word(item) not in table.index):
        remedy = "Add it. To leave it out of the sums, give it zeros."
        raise file.error(None, f"the model counts '{item}', which has no row", remedy)
    rows = [cells.word(item) for item in needed]
    unused = tuple(item for item in table.index if item in ITEMS and item not in rows)
    return Costs(spec, table.loc[rows].set_axis(list(needed)), unused, files)


def _item(text: str) -> str:
    if (item := cells.word(text)) not in ITEMS and not item.endswith(DOSE):
        raise SpecError(f"unknown item '{text}'", suggest(item, (f"VACCINE{DOSE}", *ITEMS)))
    return item


def _table(file: TableFile, currency: str | None = None) -> pd.DataFrame:
    money.remove_currency(file, ("cost", "cost_sd"), currency)
    columns = {"item": _item, **dict.fromkeys(AMOUNTS, cells.amount)}
    table = file.columns(columns | ({"source": str} if file.has("source") else {}))
    refuse(file, table[table.duplicated("item")], "'{item}' has an earlier row", "Keep one.")
    for name in AMOUNTS[::2]:
        problem, remedy = f"{name} is 0 but uncertain", f"Give its mean, or 0 for {name}_sd."
        refuse(file, table[(table[name] == 0) & (table[f"{name}_sd"] > 0)], problem, remedy)
    wrong = table[(table["item"] == LIFE_YEAR) & (table.qaly_loss > 1)]
    refuse(file, wrong, "a year of life is worth over one QALY", "Give 1 or less.")
    unread.review(file)
    return table
