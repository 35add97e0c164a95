"""A study as a NumPyro model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpvjax.api.studies import build_model
from hpvjax.io.studies.study_file import read_study
from hpvjax.schema.errors import InputError
from hpvjax.schema.review.rates import check_rates
from hpvjax.schema.study import Study


def numpyro_model(study: Study | str | Path, *, observed: bool = True) -> Callable[[], Any]:
    """A study's priors and likelihood, as a model for NumPyro's `MCMC`, `SVI` and `Predictive`.

    This is the density that `hpvjax.run` samples. The model has these sites.

    - One for each parameter that is fitted, named as in `parameters.csv`. It has the parameter's
      prior, on the parameter's own scale.
    - One for each target, under the target's name. Its values are the rows of the target's table,
      in the unit of `fit.csv`, and its log density is that of their effective counts. If a
      parameter has the same name, the target's site is `NAME_data`.

    Where the equations cannot be solved the log density is minus infinity, so MCMC rejects the
    point. `SVI.run` needs `stable_update=True` to pass over such a point. The model needs 64-bit
    numbers. Behaviour is fitted to the study's surveys once, in this call.

    Args:
        study: A `Study`, the path of a study file, or the name of a bundled study.
        observed: Whether the targets' sites hold the study's data. Use False for `Predictive`,
            which then draws new tables. With True it would return the data themselves.

    Returns:
        A function of no arguments. It returns the hpvjax model at the sampled parameters, so a
        larger NumPyro model can call it and add data of its own.

    Raises:
        InputError: If the study is not valid, or if its model is simulated, as a network is, and
            so has no exact likelihood.

    Example:
        ```python
        import jax
        import numpyro
        from numpyro.infer import Predictive

        import hpvjax

        numpyro.enable_x64()
        model = hpvjax.numpyro_model("us", observed=False)
        prior_draws = Predictive(model, num_samples=10)(jax.random.key(0))
        print(prior_draws["clearance[16]"], prior_draws["prevalence"].shape)
        ```
    """
    file = "" if isinstance(study, Study) else study
    if not isinstance(study, Study):
        study = read_study(study)
    if not study.spec.engine.is_deterministic:
        raise InputError(
            f"the model '{study.spec.model}' is simulated, so it has no likelihood for NumPyro",
            "Fit it with `hpvjax.run`.",
            file=file,
        )
    check_rates(study, file)

    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.calibration.numpyro_model import sample_study
    from hpvjax.calibration.problem import Problem

    problem = in_64_bits(Problem.of)(study, build_model(study))

    def study_model() -> Any:
        """Sample the study's parameters, observe its targets, and return its hpvjax model."""
        return sample_study(problem, observed)

    return study_model
