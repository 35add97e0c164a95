"""What an atlas says when its countries are not alike."""

from hpvjax.analysis.atlas.tables import warnings_about

SETUP = {"software": {"hpvjax": "1"}, "device": "cpu", "float32": False}


def entry(data_year=2022):
    return {"status": "converged", "origin": SETUP, "diagnostics": {"data_year": data_year}}


def test_countries_that_were_all_kept_from_other_software_get_a_warning():
    entries = {"KEN": entry(), "UGA": entry()}
    assert warnings_about(entries, SETUP) == []
    (warning,) = warnings_about(entries, SETUP | {"software": {"hpvjax": "2"}})
    assert "not all fitted with the present software" in warning


def test_data_of_different_years_get_a_warning():
    (warning,) = warnings_about({"KEN": entry(2020), "UGA": entry(2022)}, SETUP)
    assert "from 2020 to 2022" in warning


def test_a_country_with_more_deaths_than_cases_is_named():
    entries = {"KEN": entry(), "UGA": entry()}
    entries["KEN"]["diagnostics"]["deaths_per_case"] = 0.95
    entries["UGA"]["diagnostics"]["deaths_per_case"] = 1.05
    (warning,) = warnings_about(entries, SETUP)
    assert "more deaths than cases over the century: UGA." in warning
