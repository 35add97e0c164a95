"""Fixtures for released folders.

These tests pin release 0.1.0 (commit 070dc30). Never edit them to make them pass: see README.md.
"""

import pytest
from released_support import unpack


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A function that unpacks a released folder into an empty working folder."""
    monkeypatch.chdir(tmp_path)
    return lambda name: unpack(name, tmp_path)
