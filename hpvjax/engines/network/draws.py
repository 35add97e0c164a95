"""The purposes of the random draws in a time step, and in a round of the clinic.

All draws of one occasion share a key, and `bits.random_bits` tells them apart by their purpose. Two
draws with one purpose would be the same, so the purposes are listed together here. Changing a
number changes every seeded result.
"""

from enum import IntEnum, unique


@unique
class StepDraw(IntEnum):
    """The draws of a time step, in `pairing` and `infection`."""

    FIRST_ATTEMPT = 0
    SEPARATION = 1
    COUPLE_TO_WOMAN = 2
    COUPLE_TO_MAN = 3
    COURSE_IN_WOMAN = 4
    COURSE_IN_MAN = 5
    REINFECTION = 6
    QUEUE_START = 8
    PARTNER_GROUP = 9
    PARTNER = 10
    CLAIM_ORDER = 11
    STABLE = 12
    NEXT_ATTEMPT = 13
    CASUAL_TO_WOMAN = 14
    CASUAL_TO_MAN = 15
    WANING_IN_WOMAN = 16
    WANING_IN_MAN = 17


@unique
class ClinicDraw(IntEnum):
    """The draws of a round of the `clinic`."""

    CIN3_WAIT = 0
    SYMPTOMS = 1
    PROGRESSION = 2
    ATTENDANCE = 3
    VISIT_EXIT = 4
    SURVIVAL = 5
