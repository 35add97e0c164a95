"""Synthetic life tables, in the layout of the UN's."""

import pandas as pd

STARTS = [0, 1, *range(5, 101, 5)]


def rate(code, year, sex, age):
    """Synthetic."""
    return round(1e-4 * 1.08**age * (1 + (sex == "Male") + (year == 2019) + (code != "KEN")), 8)


def life_tables(codes=("UGA", "KEN", ""), years=(2019, 2020), starts=STARTS):
    rows = [
        (code, f"Land, {code}", year, sex, f"{age}-{age + 4}", age, rate(code, year, sex, age))
        for code in codes
        for year in years
        for sex in ("Male", "Total", "Female")
        for age in starts
    ]
    names = ["ISO3_code", "Location", "Time", "Sex", "AgeGrp", "AgeGrpStart", "mx"]
    return pd.DataFrame(rows, columns=names).to_csv(index=False).encode("utf-8-sig")
