"""What the studies' scripts share."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import hpvjax
from hpvjax._runtime.batching import parallel_map
from hpvjax.report.words import interval as written


class Results:
    """One study's folder: its runs, and the figures and the table made from them."""

    def __init__(self, script: str) -> None:
        jax.config.update("jax_enable_x64", True)
        self.folder, self.runs = Path(script).parent, {}
        self.out = self.folder / "results"
        self.out.mkdir(exist_ok=True)

    def fit(self, name: str = "study") -> hpvjax.Run:
        """Fit `name.toml`, unless `runs/name` already holds that study's fit."""
        study, out = hpvjax.read_study(self.folder / f"{name}.toml"), self.folder / "runs" / name
        if (out / "run.json").exists() and hpvjax.load_run(
            out
        ).study.fingerprint == study.fingerprint:
            print(f"Using the fit in {out}. Delete it to fit again.", file=sys.stderr)
        else:
            hpvjax.run(study, out, force=True)
        self.runs[name] = hpvjax.load_run(out)
        return self.runs[name]

    def plot(self, *names: str) -> None:
        for name in names:
            hpvjax.plot(self.runs["study"], name).savefig(self.out / f"{name}.png", dpi=80)

    def finish(self, rows: Iterable[tuple[str, str, str]]) -> None:
        """Write and print the table. As for `hpvjax run`, the status is 3 if a fit is unsound."""
        fits = [
            (
                f"`{name}.toml`",
                f"{run.record['method']}, {run.caveat or 'converged'}",
                f"{run.parameters.r_hat.max():.3f}",
                f"{run.parameters.ess_bulk.min():.0f}",
                f"{run.record['diagnostics']['divergences']}",
                f"{run.fit.observed.between(run.fit.lower, run.fit.upper).sum()} of {len(run.fit)}",
                f"{run.record['seconds']['total'] / 60:.1f}",
            )
            for name, run in self.runs.items()
        ]
        heads = (
            "Study",
            "Fit",
            "R-hat",
            "ESS",
            "Divergences",
            "Data in their intervals",
            "Minutes",
        )
        tables = _table(("Result", "hpvjax (95% interval)", "Published"), rows), _table(heads, fits)
        (self.out / "results.md").write_text(text := "\n".join(tables), encoding="utf-8")
        print(text)
        sys.exit(0 if all(run.converged for run in self.runs.values()) else 3)


def _table(heads: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (heads, ("---",) * len(heads), *rows))


def at_draws(run: hpvjax.Run, function: Callable, count: int = 200) -> np.ndarray:
    """`function` of the model, at each of so many posterior draws."""
    model, draws = hpvjax.build_model(run), run.draws(count).to_dict("records")
    return np.array(parallel_map(lambda draw: function(model.with_parameters(draw)), draws))


def interval(draws: np.ndarray, digits: int = 2) -> str:
    quantiles = np.quantile(draws, [0.5, 0.025, 0.975])
    return written(pd.Series(quantiles, ["median", "lower", "upper"]), digits)
