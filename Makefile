# Every target sets up what it needs in .venv. To choose the interpreter of a new .venv:
#   make test PYTHON=/path/to/python3.12

.PHONY: demo test test-slow test-install lint reports benchmark constraints
.NOTPARALLEL:

BIN := .venv/bin
LOCAL_UV := .tools/bin/uv
UV_REQUIREMENT := uv>=0.9,<1
SOURCE := bayes_kr $(wildcard models/*.py filters/*.py benchmarks/*.py data/samples/*.py)

demo: .venv/.installed-runtime
	$(BIN)/bayes-kr demo -o runs/demo --overwrite

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

test-slow: .venv/.installed-dev
	$(BIN)/pytest -m slow

# INSTALL_FROM=git installs the last commit instead of a wheel.
test-install: .venv/.installed-runtime
	.ci/installed $(UV) $(INSTALL_FROM)

reports: .venv/.installed-runtime
	$(BIN)/bayes-kr reanalyse -o runs/studies --pages reports

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(SOURCE)
	$(BIN)/lint-imports --no-logo

benchmark: .venv/.installed-benchmark
	$(BIN)/python benchmarks/gradients.py
	$(BIN)/python benchmarks/eakf.py
	$(BIN)/python benchmarks/abc_smc.py
	$(BIN)/python benchmarks/individual_model.py

# Set-up. The variables below are expanded only when it runs, so later runs pay nothing for them.

IS_SUPPORTED := -c 'import sys; sys.exit(sys.version_info < (3, 12))'

# pyenv's own folders are searched too: its shims refuse every version but the selected one.
interpreters = python$(1) "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/$(1).*/bin/python
CANDIDATES = $(if $(PYTHON),"$(PYTHON)",$(call interpreters,3.13) $(call interpreters,3.12) python3 python)
FOUND_PYTHON = $(shell for python in $(BIN)/python $(CANDIDATES); do \
	"$$python" $(IS_SUPPORTED) 2>/dev/null && "$$python" -c 'import sys; print(sys.executable)' && break; done)
NO_PYTHON = bayes-kr needs Python 3.13 or 3.12, and $(if $(PYTHON),$(PYTHON) is neither,neither was found). \
	Install one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python3.13

# A uv on PATH serves only if it is new enough to know dependency groups.
UV = $(shell uv pip install --help 2>/dev/null | grep -q -e --group && echo uv || echo $(LOCAL_UV))

.venv/.installed-%: pyproject.toml constraints.txt
	$(eval python := $(or $(FOUND_PYTHON),$(error $(NO_PYTHON))))
	@command -v $(UV) >/dev/null || { \
		echo "Installing uv into .tools"; \
		for pip in "$(python)" python3 python; do "$$pip" -m pip --version >/dev/null 2>&1 && break; done; \
		PIP_ROOT_USER_ACTION=ignore PIP_USER=0 "$$pip" -m pip install --quiet --upgrade --target .tools '$(UV_REQUIREMENT)'; }
	@test ! -x $(BIN)/python || $(BIN)/python $(IS_SUPPORTED) || { \
		echo "The Python in .venv is older than 3.12. Delete .venv and run make again." >&2; exit 1; }
	@test -x $(BIN)/python || $(UV) venv --quiet --allow-existing --python "$(python)" .venv
	@echo "Installing the $* dependencies into .venv"
	@$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode --constraints constraints.txt \
		--editable . $(if $(filter-out runtime,$*),--group $*)
	@touch .venv/.installed-runtime $@

# Pin whatever pyproject.toml has gained, keeping the other pins. Delete constraints.txt first to
# move them all. Needs uv, which any other target provides.
constraints:
	$(UV) pip compile --quiet pyproject.toml --group dev --group benchmark --universal \
		--python-version 3.12 --no-annotate --custom-compile-command 'make constraints' \
		--output-file constraints.txt
