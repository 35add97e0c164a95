"""Normal approximations to the posterior: at its peak (`map`), and variational (`svi`)."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
from numpyro.infer import SVI, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoMultivariateNormal
from numpyro.infer.svi import SVIState

from hpvjax._runtime.compiling import Progress, compiled
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.problem import Evaluation, Points, Problem, solve_once
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.transform import QuadraticTransform
from hpvjax.schema.errors import FitError

STRETCH = 50
"""The steps of `svi` in one call."""

ROUNDS = 5
"""The most that `svi` takes. It has converged when a whole round brings no gain."""


def fit_map(
    problem: Problem,
    modes: Modes,
    effort: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """The highest peak, with intervals from its curvature (Laplace's approximation)."""
    peak = modes.peaks[0]
    if not np.isfinite(peak.covariance).all():
        raise FitError("The search ended on no peak, so `map` has no intervals. Use `emulated`.")
    # In mirrored pairs, so that each parameter's median is its value at the peak.
    half = generator.multivariate_normal(0 * peak.estimate, peak.covariance, effort.draws // 2)
    points = peak.estimate + np.concatenate([half, -half])
    draws = _solved("map", problem, points, modes.solver_failures, effort, progress)
    faults = () if peak.converged else ("the optimiser stopped short of the peak",)
    return dataclasses.replace(draws, faults=faults, details={"log_posterior": peak.log_likelihood})


def _in_frame(problem: Problem | None, frame: QuadraticTransform) -> None:
    anywhere = dist.ImproperUniform(dist.constraints.real_vector, (), frame.centre.shape)
    coordinates = jnp.asarray(numpyro.sample("coordinates", anywhere))
    if problem is not None:
        numpyro.factor("posterior", -problem.potential(frame.point(coordinates)))


def fit_svi(
    problem: Problem,
    modes: Modes,
    effort: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """A normal with full covariance, fitted by stochastic gradients from the highest peak."""
    frame, steps = modes.frame(), effort.svi_steps
    start = init_to_value(values={"coordinates": jnp.zeros(problem.dimension)})
    guide = AutoMultivariateNormal(_in_frame, init_loc_fn=start, init_scale=0.5)
    in_a_round = optax.cosine_decay_schedule(0.02, steps, alpha=0.01)
    optimiser = optax.chain(
        optax.clip_by_global_norm(10.0 * problem.dimension),
        optax.adam(lambda step: in_a_round(step % steps) / 2 ** (step // steps)),
    )
    svi = SVI(_in_frame, guide, optimiser, Trace_ELBO())
    # Setting up needs only the shapes, and would otherwise compile the model twice more.
    state = svi.init(jax.random.key(generator.integers(2**63)), None, frame)
    losses, settled = np.empty((0, steps)), False

    @compiled
    def update(
        state: SVIState, problem: Problem, frame: QuadraticTransform
    ) -> tuple[SVIState, jax.Array]:
        return jax.lax.scan(
            lambda now, _: svi.stable_update(now, problem, frame), state, length=STRETCH
        )

    def take_steps() -> list:
        now, each = state, np.empty(steps)
        with progress.bar(f"Fitting a normal, round {len(losses) + 1}", steps) as bar:
            for step in range(0, steps, STRETCH):
                now, each[step : step + STRETCH] = update(now, problem, frame)
                bar.update(STRETCH)
        return [each, jax.random.key_data(now.rng_key), *jax.tree.leaves(now.optim_state)]

    while not settled and len(losses) < ROUNDS:
        latest, bits, *leaves = effort.ledger.in_order(f"normal {len(losses)}", take_steps)
        optimised = jax.tree.unflatten(jax.tree.structure(state.optim_state), leaves)
        state = state._replace(
            optim_state=optimised, rng_key=jax.random.wrap_key_data(jnp.asarray(bits))
        )
        losses = np.vstack([losses, latest])
        ends = losses[-2:, -steps // 5 :]
        noise = np.sqrt(np.nanvar(ends, axis=1).sum() / ends.shape[1])
        settled = len(ends) == 2 and np.nanmean(ends[0] - ends[1]) < max(3 * noise, 0.5)

    key = jax.random.key(generator.integers(2**63))
    coordinates = guide.get_posterior(svi.get_params(state)).sample(key, (effort.draws,))
    failures = modes.solver_failures + int(np.isnan(losses).sum())
    draws = _solved(
        "svi", problem, np.asarray(frame.point(coordinates)), failures, effort, progress
    )
    faults = () if settled else ("the variational bound was still improving",)
    return dataclasses.replace(draws, faults=faults, details={"elbo": -float(np.nanmean(ends[-1]))})


def _solved(
    method: str,
    problem: Problem,
    points: Points,
    failures: int,
    effort: SamplerSettings,
    progress: Progress,
) -> Draws:
    """Independent draws as one chain, less any at which the solver fails."""
    with progress.bar("Solving at each draw", len(points)) as bar:
        solved = solve_once(problem, points, effort.ledger, bar)
    worked = np.isfinite(solved.log_likelihood)
    solved = Evaluation(*(field[None, worked] for field in solved))
    return Draws(method, points[None, worked], solved, failures + int((~worked).sum()))
