"""The bundled studies, countries, costs and screening algorithms."""

from pathlib import Path

DATA = Path(__file__).parent
"""The folder that holds them."""
