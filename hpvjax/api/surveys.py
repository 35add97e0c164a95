"""Fits to a survey of behaviour."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from hpvjax.api.files import check_plot, save_plot
from hpvjax.io.parsing.data_frames import DataFrameTable
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables import inputs as tables
from hpvjax.io.tables import selection, unread
from hpvjax.schema.terms import SEXES

if TYPE_CHECKING:
    from hpvjax.population.debut_fit import DebutFit
    from hpvjax.population.preference import MixingFit


def fit_debut(
    path: str | Path | pd.DataFrame, *, plot: str | Path | None = None, force: bool = False
) -> list[DebutFit]:
    """Fit each model of age at first sex to each sex in a survey, by maximum likelihood.

    Args:
        path: The survey, as a file or a data frame, with the columns of a study's `debut`.
        plot: A PNG, PDF or SVG file in which to draw the hazards and survival curves.
        force: Whether the plot may replace a file that exists.

    Returns:
        A fit for each sex and model. Women come first, and Hernes's model is first for each sex.

    Raises:
        InputError: If the table is faulty, or the plot cannot be written.

    Example:
        ```python
        import hpvjax

        _, tables = hpvjax.read_study("us").to_dict()
        for fit in hpvjax.fit_debut(tables["debut.csv"]):
            print(fit.sex, fit.model, fit.median_age)
        ```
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


def fit_mixing(path: str | Path | pd.DataFrame) -> list[MixingFit]:
    """Fit the distribution of partners' ages to a survey, by maximum likelihood.

    Args:
        path: The survey, as a file or a data frame, with the columns of a study's `age_preference`.

    Returns:
        A fit for each kind of partnership and each sex, in the order of the table.

    Raises:
        InputError: If the table is faulty.

    Example:
        ```python
        import hpvjax

        _, tables = hpvjax.read_study("us").to_dict()
        for fit in hpvjax.fit_mixing(tables["age_gap.csv"]):
            print(fit.partnerships, fit.sex, fit.mean_age_gap)
        ```
    """
    table = _read(path, tables.age_preference)

    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.population.preference import fit_preference

    strata = table[["partnerships", "sex"]].drop_duplicates().itertuples(index=False)
    return [in_64_bits(fit_preference)(table, kind, sex) for kind, sex in strata]


def _read(
    path: str | Path | pd.DataFrame, reader: Callable[[TableFile], pd.DataFrame]
) -> pd.DataFrame:
    file: TableFile
    if isinstance(path, pd.DataFrame):
        file = DataFrameTable(path, name="survey", label="the DataFrame")
    else:
        file = TableFile(path)
    selection.choose_country(file, selection.Country())
    table = reader(file)
    unread.review(file)
    return table
