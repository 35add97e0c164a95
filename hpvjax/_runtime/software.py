"""The software that bears on a result, which a resumed run and a cluster's workers must share."""

import hashlib
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

PACKAGES = ("jax", "jaxlib", "numpyro", "diffrax", "equinox", "optax", "llvmlite", "numpy", "scipy")


def code_digest(package: Path) -> str:
    """A digest of a package's source and built-in settings, the same on every system."""
    paths = [*package.rglob("*.py"), *package.rglob("*.toml")]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in paths):
        # Git may give a checkout on Windows other line ends.
        content = (package / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest()[:12]


# Taken at import, since the files may be replaced while a session or a worker runs the old code.
_CODE = code_digest(Path(__file__).parent.parent)


def software() -> dict[str, str]:
    """The versions of Python, hpvjax and the numerical packages.

    hpvjax's version number is the same for many states of its code, so it has the code's digest.
    Python's has no third number, since such releases change neither bytecode nor arithmetic.
    """
    python = ".".join(platform.python_version().split(".")[:2])
    versions = {"Python": python, "hpvjax": f"{_installed('hpvjax')} (code {_CODE})"}
    return versions | {name: _installed(name) for name in PACKAGES}


def _installed(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "none"
