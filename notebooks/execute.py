"""Execute the notebooks, in a folder that is then removed.

    python notebooks/execute.py [--write] [NUMBER ...]

With `--write`, their outputs replace those in the repository.
"""

import argparse
import os
import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

HERE = Path(__file__).resolve().parent
SHARING_A_RUN = "457"


def execute(paths, folder, write):
    for path in paths:
        book, began = nbformat.read(path, 4), time.perf_counter()
        where = {"metadata": {"path": folder}}
        config = Config(KernelManager={"transport": "ipc", "ip": str(folder / path.name[0])})
        NotebookClient(
            book, timeout=1200, resources=where, record_timing=False, config=config
        ).execute()
        outputs = [each for cell in book.cells for each in cell.get("outputs", ())]
        if not any("image/png" in each.get("data", ()) for each in outputs):
            raise RuntimeError(f"{path.name} shows no plot.")
        print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)
        if write:
            nbformat.write(book, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true")
    parser.add_argument("numbers", nargs="*")
    arguments = parser.parse_args()
    paths = sorted(HERE.glob("*.ipynb"))
    paths = [p for p in paths if not arguments.numbers or p.name[0] in arguments.numbers]
    lanes = [[p for p in paths if (p.name[0] in SHARING_A_RUN) == lane] for lane in (True, False)]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(len(lanes)) as pool:
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(scratch, "compiled")))
        # NumPyro's import warns of a missing widget, and would store a local path in the output.
        os.environ["PYTHONWARNINGS"] = "ignore:IProgress not found"
        for name in ("hpvjax", "inference"):
            Path(scratch, name).symlink_to(HERE.parent / name)
        folder = shutil.copytree(HERE / "hpv16", Path(scratch, "notebooks", "hpv16")).parent
        list(pool.map(lambda lane: execute(lane, folder, arguments.write), lanes))


if __name__ == "__main__":
    main()
