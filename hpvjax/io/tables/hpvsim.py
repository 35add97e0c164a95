"""HPVsim's long layout of data: `year, name, age, sex, genotype, value`."""

import itertools

from hpvjax.io.parsing import cells
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables import selection
from hpvjax.schema.terms import FIRST_VACCINE_TYPES, HIGH_RISK_TYPES, label_types

_TYPE_SHARES = ("cancerous_genotype_dist", "cancerous_genotype_shares", "cancer_type_dist")
_COLUMNS = {
    "cervical_cancer_incidence": {
        "cancer_incidence": "incidence_per_100k",
        "cancers": "cases",
        "cancer_cases": "cases",
    },
    "prevalence": dict.fromkeys(("hpv_prevalence", "hpv_prevalence_by_genotype"), "prevalence"),
    "cervical_cancer_type_share": dict.fromkeys(_TYPE_SHARES, "share"),
}
"""For each outcome, the names of HPVsim's results that give it, and the column that each fills."""

_OTHER_HIGH_RISK = label_types(
    tuple(hpv for hpv in HIGH_RISK_TYPES if hpv not in FIRST_VACCINE_TYPES)
)
_GENOTYPES = {
    "total": label_types(HIGH_RISK_TYPES),
    "hi5": "31/33/45/52/58",
    "ohr": "35/39/51/56/59",
    # In HPVsim these stand beside 16 and 18, and do not include them.
    "hr": _OTHER_HIGH_RISK,
    "hrhpv": _OTHER_HIGH_RISK,
}
OPEN_FROM = 75
"""A last age group that starts this late is open."""


def counts_national_cases(file: TableFile) -> bool:
    """Whether a translated table gives cases, which in HPVsim are those of the whole population."""
    return "name" in file.header and "cases" in file.header and file.title("cases") == "value"


def translate(file: TableFile, outcome: str) -> None:
    """Rewrite a table in this layout with the columns of a target on `outcome`. Leave any other."""
    if "name" not in file.header or "value" not in file.header or outcome not in _COLUMNS:
        return
    file.rename("value", _choose_result(file, outcome))
    if "hpv_type" in file.header and outcome != "cervical_cancer_incidence":
        written = {cell.lower() for cell in file.cells("hpv_type").values()}
        for genotype in sorted(written.intersection(_GENOTYPES)):
            file.note(f"HPVsim's genotype '{genotype}' is read as HPV {_GENOTYPES[genotype]}")
        file.rewrite("hpv_type", lambda cell: _GENOTYPES.get(cell.lower(), cell))
    if "age" in file.header:
        _close_age_groups(file)


def _choose_result(file: TableFile, outcome: str) -> str:
    """Keep the rows of the first result that the target takes, and return its column."""
    written = file.cells("name")
    names = {row: cells.word(name).removeprefix("total_") for row, name in written.items()}
    for name, column in _COLUMNS[outcome].items():
        if name in names.values():
            file.pass_over([row for row in names if names[row] != name], "as of another result")
            return column
    problem = f"the table has HPVsim's {selection.listed(written.values())}, and not this target"
    raise file.error(None, problem, f"Give rows whose name is {' or '.join(_COLUMNS[outcome])}.")


def _close_age_groups(file: TableFile) -> None:
    """Rewrite ages as ranges, since HPVsim gives only the first age of each group."""
    if not all(cell.removesuffix(".0").isdecimal() for cell in file.cells("age").values()):
        return
    starts = sorted({int(start) for start, _ in file.columns({"age": cells.span}).age})
    if len(starts) < 2:
        problem = "one age does not say how wide its group is"
        raise file.error(min(file.rows), problem, "Give both ends, as in 25-29.")
    groups = {start: f"{start}-{end - 1}" for start, end in itertools.pairwise(starts)}
    last = starts[-1]
    previous_width = last - starts[-2]
    groups[last] = f"{last}+" if last >= OPEN_FROM else f"{last}-{last + previous_width - 1}"
    file.note(f"each age is read as the start of a group, and the last group as {groups[last]}")
    file.rewrite("age", lambda cell: groups[int(float(cell))])
