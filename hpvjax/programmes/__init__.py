"""Vaccination and screening, as the arrays that the engines read.

`plan` turns a scenario into a `Plan`. Its vaccination comes from `vaccination` (who is
vaccinated), `uptake` (replays of observed coverage) and `protection` (what a vaccine does). Its
screening comes from `screening` (rates), or from `invitations` and `visits` (individual women).
`variation` and `settings` change a plan's numbers, in ways that JAX can differentiate.
"""
