PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-oldest lint bench gpu-compile constraints

demo: .venv/installed
	$(BIN)/volsweep run demo

test: .venv/installed-for-tests
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadgroup $(ARGS)

# The quick tests, in an environment of its own with each direct dependency at the lowest version allowed.
QUICK := $(addprefix tests/volsweep/,test_sweep.py test_parameters.py data evaluation report/test_report.py storage study)
test-oldest: | $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/oldest
	$(BIN)/uv pip install --quiet --python .venv/oldest --compile-bytecode --resolution lowest-direct --editable '.[ml,postgres,s3]'
	$(BIN)/uv pip install --quiet --python .venv/oldest pytest pytest-xdist openpyxl
	.venv/oldest/bin/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadgroup $(QUICK) $(ARGS)

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# `make bench ARGS=mcs` runs the benchmarks whose names contain mcs.
bench: .venv/installed-for-tests
	@cd tests && ../$(BIN)/python -m benchmarks $(ARGS)

# Builds every JAX kernel with XLA's GPU compiler, which needs no device. The compiler stays off the usual path.
gpu-compile: .venv/xla-gpu/installed
	PYTHONPATH=.venv/xla-gpu JAX_PLATFORMS=cpu $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 \
		-m xla_gpu tests/volkernels/gpu/test_lowering.py $(ARGS)

# Pins what is installed now. Run it in an environment of the oldest supported Python.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "volsweep needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@$(BIN)/python -m compileall -q grid kernels
	@touch $@

.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[test]'
	@$(BIN)/python -m compileall -q grid kernels
	@touch .venv/installed $@

# Of jax[cuda13], the compiler alone: the plugin that matches jaxlib, and NVIDIA's ptxas and libdevice.
.venv/xla-gpu/installed: .venv/installed-for-tests
	rm -rf $(@D)
	$(INSTALL) --target $(@D) nvidia-cuda-nvcc~=13.0 nvidia-nvvm~=13.0 \
		jax-cuda13-plugin==$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)')
	@touch $@
