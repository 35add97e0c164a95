PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/ready
TESTS ?=
BENCH ?=
NOTEBOOKS ?=
# The fastest release of HPVsim, and so the one to compare with.
HPVSIM := 2.3.0
# NVIDIA's assembler, with which `validate` compiles for a GPU. JAX has CUDA only on Linux.
NVCC := 13.0.88
CUDA := $(if $(filter Linux,$(shell uname)),.venv-cuda/ready-$(NVCC)-$(notdir $(VENV)))

.PHONY: install run test test-strict validate bench notebooks docs lint lock

install: $(READY)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "hpvjax needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-deps -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation -e .
	@touch $@

# Each run gets a folder of its own, so that none is overwritten.
run: $(READY)
	$(BIN)/hpvjax run us --out runs/us-$$(date +%Y%m%d-%H%M%S)

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile -rs $(TESTS)

# Checks shapes and rank promotion. tests/support/strict.py says how, and in which modules.
test-strict: $(READY)
	$(BIN)/pytest --strict-shapes -m "not (validation or not_strict)" \
		tests/project/test_strict_shapes.py tests/programmes tests/disease tests/outcomes \
		tests/_runtime/test_linear_algebra.py tests/_runtime/test_training.py \
		tests/analysis/test_economics.py tests/analysis/test_global_sensitivity.py \
		tests/population/test_mixing_rules.py tests/schema/test_algorithms.py

# The plugin must match jaxlib. It is kept apart, where JAX does not find it and look for a GPU.
.venv-cuda/ready-%: $(READY)
	rm -rf .venv-cuda
	$(BIN)/pip install --quiet --no-deps --target .venv-cuda \
		jax-cuda13-pjrt==$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') \
		nvidia-cuda-nvcc==$(NVCC) nvidia-nvvm==$(NVCC)
	@touch $@

validate: $(READY) $(CUDA)
	$(BIN)/pytest -m validation -s $(TESTS)

.venv-hpvsim/ready-$(HPVSIM):
	$(PYTHON) -m venv --clear .venv-hpvsim
	.venv-hpvsim/bin/pip install --quiet hpvsim==$(HPVSIM)
	@touch $@

bench: $(READY) .venv-hpvsim/ready-$(HPVSIM)
	$(BIN)/python benchmarks/all.py .venv-hpvsim/bin/python $(BENCH)

notebooks: $(READY)
	$(BIN)/python notebooks/execute.py $(NOTEBOOKS)

# The site goes to build/site. A broken link or a faulty docstring stops the build.
docs: $(READY)
	$(BIN)/mkdocs build --strict

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock
