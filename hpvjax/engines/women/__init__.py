"""Individual women from age 10 to death: their simulation, and its deterministic twin."""
