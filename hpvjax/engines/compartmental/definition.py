"""What the compartmental engine can do."""

from hpvjax.schema.engine_definition import EngineDefinition


class Compartmental(EngineDefinition):
    """Solves for the shares of people in each state, by sex, age and level of activity."""

    implementation = "hpvjax.engines.compartmental.engine:CompartmentalEngine"


COMPARTMENTAL = Compartmental()
