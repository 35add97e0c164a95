"""The most that hpvjax takes. Each is far above real use, and is checked before any work."""

TABLE_BYTES = 50_000_000
UNPACKED_BYTES = 4 * TABLE_BYTES
"""Of a workbook, which is a zip archive."""
TOML_BYTES = 500_000
ROWS = 500_000
LINES = 20 * ROWS
"""Rows, empty ones included."""
COLUMNS = 200
SCENARIOS = 100
ENTRIES = 500
"""Of any other list in a study, such as a scenario's vaccinations."""
STATES = 100
POPULATION = 20_000_000_000
NAME_LENGTH = 200
TEXT_LENGTH = 10_000
