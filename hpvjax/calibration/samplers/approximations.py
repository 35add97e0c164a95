"""Normal approximations to the posterior: at its mode (`map`), and variational (`svi`)."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
from jaxtyping import Float
from numpyro.infer import SVI, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoMultivariateNormal
from numpyro.infer.svi import SVIState

from hpvjax._runtime.compiling import Progress, compiled
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.problem import Evaluation, Points, Problem, solve_once
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.transform import Transform
from hpvjax.schema.errors import FitError

BLOCK = 50
"""The steps of `svi` in one compiled call."""

ROUNDS = 5
"""The most rounds that `svi` takes. It has converged when a whole round brings no gain."""


def fit_map(
    problem: Problem,
    modes: Modes,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Draw from the normal that has the posterior's curvature at its highest mode.

    This is Laplace's approximation.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes.
        settings: The number of draws.
        generator: The source of random numbers.
        progress: Where progress is shown.

    Returns:
        Independent draws, as one chain.

    Raises:
        FitError: If the search for modes ended at a point that is no maximum.
    """
    mode = modes.maxima[0]
    if not np.isfinite(mode.covariance).all():
        raise FitError("The search ended on no mode, so `map` has no intervals. Use `emulated`.")
    # In mirrored pairs, so that each parameter's median is its value at the mode.
    half = generator.multivariate_normal(0 * mode.estimate, mode.covariance, settings.draws // 2)
    points = mode.estimate + np.concatenate([half, -half])
    draws = _solved("map", problem, points, modes.solver_failures, settings, progress)
    faults = () if mode.converged else ("the optimiser stopped short of the mode",)
    return dataclasses.replace(draws, faults=faults, details={"log_posterior": mode.log_likelihood})


def _transformed_model(problem: Problem | None, transform: Transform) -> None:
    """The posterior as a NumPyro model of the transform's coordinates."""
    anywhere = dist.ImproperUniform(dist.constraints.real_vector, (), transform.centre.shape)
    coordinates = jnp.asarray(numpyro.sample("coordinates", anywhere))
    if problem is not None:
        numpyro.factor("posterior", -problem.potential(transform.point(coordinates)))


def fit_svi(
    problem: Problem,
    modes: Modes,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Fit a normal with full covariance by stochastic variational inference, and draw from it.

    NumPyro's SVI raises the evidence lower bound (ELBO), starting from the highest mode. Each
    round halves the learning rate.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes.
        settings: The steps in a round, and the number of draws.
        generator: The source of random numbers.
        progress: Where progress is shown.

    Returns:
        Independent draws, as one chain.
    """
    transform = modes.transform()
    steps = settings.svi_steps
    start = init_to_value(values={"coordinates": jnp.zeros(problem.dimension)})
    guide = AutoMultivariateNormal(_transformed_model, init_loc_fn=start, init_scale=0.5)
    in_a_round = optax.cosine_decay_schedule(0.02, steps, alpha=0.01)
    optimiser = optax.chain(
        optax.clip_by_global_norm(10.0 * problem.dimension),
        optax.adam(lambda step: in_a_round(step % steps) / 2 ** (step // steps)),
    )
    svi = SVI(_transformed_model, guide, optimiser, Trace_ELBO())
    # Setting up needs only the shapes, and would otherwise compile the model twice more.
    state = svi.init(jax.random.key(generator.integers(2**63)), None, transform)
    losses = np.empty((0, steps))
    converged = False

    @compiled
    def update(
        state: SVIState, problem: Problem, transform: Transform
    ) -> tuple[SVIState, jax.Array]:
        return jax.lax.scan(
            lambda now, _: svi.stable_update(now, problem, transform), state, length=BLOCK
        )

    def take_steps() -> list:
        now = state
        new_losses = np.empty(steps)
        with progress.bar(f"Fitting a normal, round {len(losses) + 1}", steps) as bar:
            for step in range(0, steps, BLOCK):
                now, new_losses[step : step + BLOCK] = update(now, problem, transform)
                bar.update(BLOCK)
        return [new_losses, jax.random.key_data(now.rng_key), *jax.tree.leaves(now.optim_state)]

    while not converged and len(losses) < ROUNDS:
        latest, bits, *leaves = settings.checkpoint.in_order(f"normal {len(losses)}", take_steps)
        optimised = jax.tree.unflatten(jax.tree.structure(state.optim_state), leaves)
        state = state._replace(
            optim_state=optimised, rng_key=jax.random.wrap_key_data(jnp.asarray(bits))
        )
        losses = np.vstack([losses, latest])
        # The last fifth of each of the last two rounds.
        ends = losses[-2:, -steps // 5 :]
        converged = len(ends) == 2 and _gained_nothing(ends)

    key = jax.random.key(generator.integers(2**63))
    coordinates = guide.get_posterior(svi.get_params(state)).sample(key, (settings.draws,))
    failures = modes.solver_failures + int(np.isnan(losses).sum())
    points = np.asarray(transform.point(coordinates))
    draws = _solved("svi", problem, points, failures, settings, progress)
    faults = () if converged else ("the variational bound was still improving",)
    return dataclasses.replace(draws, faults=faults, details={"elbo": -float(np.nanmean(ends[-1]))})


def _gained_nothing(losses: Float[np.ndarray, "2 step"]) -> bool:
    """Whether the second row is lower than the first by less than their noise, or than 0.5."""
    earlier, later = losses
    noise = np.sqrt(np.nanvar(losses, axis=1).sum() / losses.shape[1])
    return bool(np.nanmean(earlier - later) < max(3 * noise, 0.5))


def _solved(
    method: str,
    problem: Problem,
    points: Points,
    failures: int,
    settings: SamplerSettings,
    progress: Progress,
) -> Draws:
    """Independent draws as one chain, less any at which the solver fails."""
    with progress.bar("Solving at each draw", len(points)) as bar:
        solved = solve_once(problem, points, settings.checkpoint, bar)
    worked = np.isfinite(solved.log_likelihood)
    solved = Evaluation(*(field[None, worked] for field in solved))
    return Draws(method, points[None, worked], solved, failures + int((~worked).sum()))
