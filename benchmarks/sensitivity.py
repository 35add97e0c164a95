"""The gradient of a 100-year outcome of `us`, with its 13 types, beside central differences.

    python benchmarks/sensitivity.py [--apart]

The outcome is the cancers that `girls_90` averts by 2105. The inputs are every parameter, and
every setting of vaccination and screening that is not a whole number. Both ways call the same
compiled model, and are timed once it is compiled. The peak of memory includes compiling.
`--apart` gives each type its own parameters, where `us` shares them within four groups.
Linux and macOS only.
"""

import argparse
import json
import resource
import sys
import tempfile
import time

import numpy as np
import tomlkit

import hpvjax
from hpvjax._runtime.compiling import in_64_bits
from hpvjax._runtime.reverse import value_and_jacobian
from hpvjax.analysis.response import ScenarioResponse
from hpvjax.outcomes.readings import AVERTED, reading_of
from hpvjax.programmes.plan import make_planner
from hpvjax.programmes.settings import settings_of

STEP = 1e-5


def study_of(apart):
    with tempfile.TemporaryDirectory() as folder:
        path = hpvjax.init("us", folder)
        document = tomlkit.parse(path.read_text())
        if apart:
            document["types"] = "/".join(document["types"]).split("/")
        path.write_text(tomlkit.dumps(document))
        return hpvjax.read_study(path)


def response_of(study):
    (scenario,) = (each for each in study.scenarios.entries if each.name == "girls_90")
    planner = make_planner(study.spec, study.scenarios, scenario)
    settings = settings_of(study.spec, study.scenarios, scenario, planner.estimate)
    smooth, readings = [s for s in settings if not s.whole], [reading_of(AVERTED, study, False)]
    return ScenarioResponse(study, hpvjax.build_model(study), planner, smooth, readings, None)


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


@in_64_bits
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--apart", action="store_true", help="no types share their parameters")
    study = study_of(parser.parse_args().apart)
    response = response_of(study)
    point = response.point({})
    sizes = np.where(response.sizes(point) == 0, 0.01, response.sizes(point))

    def differences():
        rises = [response(point + s)[0] - response(point - s)[0] for s in np.diag(STEP * sizes)]
        return np.array(rises) / (2 * STEP * sizes)

    ((value,), (ours,)), first = timed(value_and_jacobian, response, point)
    response(point + 0.0).block_until_ready()
    times = [timed(value_and_jacobian, response, point)[1] for _ in range(2)]
    theirs, slow = timed(differences)
    times += [timed(value_and_jacobian, response, point)[1] for _ in range(2)]
    # Differences cannot resolve an elasticity below this.
    floor = 1e-4 * abs(value) / sizes
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    result = {
        "ratio": round(slow / np.mean(times), 1),
        "inputs": len(point),
        "types": len(study.spec.members),
        "gradient_seconds": round(np.mean(times), 2),
        "differences_seconds": round(slow, 1),
        "first_gradient_seconds": round(first),
        "largest_relative_gap": (np.abs(ours - theirs) / np.maximum(np.abs(theirs), floor)).max(),
        "peak_gib": round(peak / 2 ** (30 if sys.platform == "darwin" else 20), 2),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
