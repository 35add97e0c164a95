"""Fits to a survey of behaviour."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from hpvjax.api.files import check_plot, save_plot
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables import inputs as tables
from hpvjax.io.tables import selection, unread
from hpvjax.schema.terms import SEXES

if TYPE_CHECKING:
    from hpvjax.population.debut_fit import DebutFit
    from hpvjax.population.preference import MixingFit


def fit_debut(
    path: str | Path, *, plot: str | Path | None = None, force: bool = False
) -> list[DebutFit]:
    """Fit each model of age at first sex, Hernes's first, to each sex in a table.

    With `plot`, draw their hazards and survival curves in that file.
    """
    table = _read(path, tables.debut)
    check_plot(plot, force)

    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.population.debut_fit import fit_models

    sexes = [sex for sex in SEXES if sex in set(table.sex)]
    fits = [fit for sex in sexes for fit in in_64_bits(fit_models)(table, sex)]
    if plot is not None:
        from hpvjax.report.debut_plots import debut

        save_plot(in_64_bits(debut)(table, fits), plot, force)
    return fits


def fit_mixing(path: str | Path) -> list[MixingFit]:
    """Fit age preference, to each sex and kind of partnership in a table."""
    table = _read(path, tables.age_preference)

    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.population.preference import fit_preference

    strata = table[["partnerships", "sex"]].drop_duplicates().itertuples(index=False)
    return [in_64_bits(fit_preference)(table, *stratum) for stratum in strata]


def _read(path: str | Path, reader: Callable[[TableFile], pd.DataFrame]) -> pd.DataFrame:
    file = TableFile(path)
    selection.choose_country(file, selection.Country())
    table = reader(file)
    unread.review(file)
    return table
