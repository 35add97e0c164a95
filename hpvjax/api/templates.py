"""Starting a study, or a table of costs, from a bundled one."""

from pathlib import Path

from hpvjax.io.folders.writing import changed_copies, check_destination, write_files
from hpvjax.io.studies.costs_file import bundled_costs, costs_files
from hpvjax.io.studies.file_names import bundled_studies
from hpvjax.io.studies.new_country import COUNTRIES, DemographySource, country_files, is_code
from hpvjax.io.studies.study_file import read_study
from hpvjax.schema.errors import InputError


def init(
    name: str,
    folder: str | Path,
    *,
    death_rates: str | Path | None = None,
    year: int | None = None,
    population: float | None = None,
) -> Path:
    """Write a study, or costs, into a folder for the user to edit.

    A country that is not bundled needs all of `death_rates`, `year` and `population`.

    Args:
        name: A bundled study, a bundled example of costs, or a country's three-letter ISO code.
        folder: Where the files go. It is made if need be, and no different file is replaced.
        death_rates: A table of the country's death rates, such as the UN's life tables.
        year: The year whose death rates are taken. The projection starts in it.
        population: The number of people in that year.

    Returns:
        The path of the TOML file.

    Raises:
        InputError: If the name is unknown, the death rates are faulty, or a file is in the way.

    Example:
        ```python
        import hpvjax

        path = hpvjax.init("NLD", "netherlands")
        print(hpvjax.read_study(path).borrowed)
        ```
    """
    folder = Path(folder)
    demography = None
    if death_rates is not None and year is not None and population is not None and is_code(name):
        demography = DemographySource(Path(death_rates), year, population)
    elif (death_rates, year, population) != (None, None, None):
        remedy = "Give a country's three-letter code, with all three."
        raise InputError("--death-rates, --year and --population go together", remedy)
    files = _files(name, demography)
    check_destination(folder, (), force=False)
    in_the_way = list(changed_copies(folder, files))
    if in_the_way:
        raise InputError("already exists", "Choose another folder.", file=folder / in_the_way[0])
    write_files(folder, files)
    toml_name = next(iter(files))
    return folder / toml_name


def _files(name: str, demography: DemographySource | None) -> dict[str, bytes]:
    """The files to write, by name, with the TOML file first."""
    if name in bundled_costs():
        return costs_files(name)
    if name in bundled_studies():
        return read_study(name).files
    if demography or name.upper() in COUNTRIES:
        return country_files(name.upper(), demography)
    countries = ", ".join(f"{code} ({country})" for code, (country, _) in COUNTRIES.items())
    raise InputError(
        f"nothing named '{name}' is bundled",
        f"Use the study {', '.join(bundled_studies())}; the costs {', '.join(bundled_costs())}; or "
        f"a country: {countries}. For another, give its code with --death-rates, --year and "
        "--population.",
    )
