"""What `pytest --strict-shapes` does. `make test-strict` runs some quick tests that way.

In the modules below, jaxtyping's import hook checks the arguments and the result of every call, and
the fields of every dataclass, against their annotations. An axis must have one length wherever its
name appears in a signature. Not checked are the fields of named tuples, annotations whose names
are imported only for mypy, and the items of a list or a dict after the first.

In all code, JAX refuses to broadcast arrays with different numbers of axes, other than scalars.
Neither check reaches a process that a test starts.

The engines, the samplers and the fits of surveys do not pass yet. A test that needs them, or that
gives an argument of the wrong type on purpose, is marked `not_strict` if its file is among those
that the Makefile names.
"""

import importlib
import sys
from typing import Any, Protocol, Self

import jax
from jaxtyping import install_import_hook

CHECKED_MODULES = (
    "hpvjax._runtime.linear_algebra",
    "hpvjax._runtime.training",
    "hpvjax.analysis.economics",
    "hpvjax.analysis.sensitivity.variance",
    "hpvjax.disease",
    "hpvjax.outcomes",
    "hpvjax.population.mixing",
    "hpvjax.programmes",
)
"""A package stands for all of its modules."""

LARGE_LIBRARIES = ("equinox", "numpyro", "optax", "pandas", "pydantic", "scipy.stats", "xarray")


def start_checking():
    """Turn both checks on, for the rest of this process."""
    too_early = [name for name in CHECKED_MODULES if name in sys.modules]
    if too_early:
        raise RuntimeError(f"{too_early} were imported before their shapes could be checked.")

    # The hook stores bytecode under names of its own, which ordinary runs never read. But it does
    # so for all that a checked module imports, too. A module that joined the list later would be
    # read from there, without its checks. So nothing is stored.
    sys.dont_write_bytecode = True
    # Under the hook, these would not find their bytecode, and would be slow to import.
    for library in LARGE_LIBRARIES:
        importlib.import_module(library)

    install_import_hook(CHECKED_MODULES, "strict.check_types")
    jax.config.update("jax_numpy_rank_promotion", "raise")


def check_types(function):
    """Wrap a function so that beartype checks its annotations."""
    from beartype import BeartypeConf, FrozenDict, beartype

    # A protocol, such as `AbstractBurden`, is for mypy. `isinstance` refuses it.
    for name, annotation in function.__annotations__.items():
        if Protocol in getattr(annotation, "__bases__", ()):
            function.__annotations__[name] = Any

    settings = BeartypeConf(
        # An int may stand for a float, as it may for mypy.
        is_pep484_tower=True,
        # By default a random item of each list is checked, so a test could fail only sometimes.
        is_random=False,
        # jaxtyping hands over a method without its class, so `Self` has no meaning here.
        hint_overrides=FrozenDict({Self: Any}),
    )
    return beartype(function, conf=settings)
