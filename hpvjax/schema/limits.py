"""The most that hpvjax takes. Each is far above real use, and is checked before any work."""

TABLE_BYTES = 50_000_000
UNPACKED_BYTES = 4 * TABLE_BYTES
"""The size of a workbook, which is a zip archive, once it is unpacked."""
TOML_BYTES = 500_000
ROWS = 500_000
LINES = 20 * ROWS
"""The rows of a table, with the empty ones included."""
COLUMNS = 200
SCENARIOS = 100
ENTRIES = 500
"""The length of any list in a study but that of scenarios, such as a scenario's vaccinations."""
STATES = 100
POPULATION = 20_000_000_000
NAME_LENGTH = 200
TEXT_LENGTH = 10_000
