PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: serve test lint bench openapi lock image browser http-tools

serve: $(VENV)/.service
	$(BIN)/turboquote serve $(ARGS)

# Each test process runs servers with workers of their own, hence the cap. ARGS="-n 0" runs in one process.
# The tests start a hundred processes, which would each compile the sources where Python may not write bytecode.
test: $(VENV)/.development browser http-tools
	$(BIN)/python -m compileall -q app engines
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.development .venv-financepy/.installed .venv-peers/.installed
	$(BIN)/python -m benchmarks $(ARGS)

openapi: $(VENV)/.development
	$(BIN)/python -m tests.support.document
	$(BIN)/python -m app.specification > openapi/openapi.json

lock: $(VENV)/.service
	$(INSTALL) uv
	$(BIN)/uv pip compile --quiet --all-extras --no-header --no-annotate --python-version 3.11 \
		--output-file constraints.txt $(ARGS) pyproject.toml

# Builds the container image and checks it running. ENGINE picks docker, podman or buildah; ARGS go to its build.
image:
	$(PYTHON) deploy/image.py $(if $(ENGINE),--engine $(ENGINE)) $(ARGS)

# The desk page's test drives Chromium.
browser:
	@{ command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null || \
		 test -n "$$CHROMIUM" || \
		{ test "$$(id -u)" = 0 && apt-get update -qq && apt-get install -y -qq chromium >/dev/null; } || \
		echo "No Chromium found, so the page's tests will be skipped. Install it, or set CHROMIUM to its path."

# Other tests call the service with curl, and through nginx. nginx is only unpacked, since installing it starts it.
http-tools: | $(BIN)/python
	@command -v curl >/dev/null || \
		{ test "$$(id -u)" = 0 && apt-get update -qq && apt-get install -y -qq curl >/dev/null; } || \
		echo "No curl found, so its test will be skipped."
	@command -v nginx >/dev/null || test -x /usr/sbin/nginx || test -x $(VENV)/nginx/usr/sbin/nginx || \
		( { test "$$(id -u)" != 0 || apt-get update -qq; } && cd $(VENV) && apt-get download -qq nginx && \
		dpkg --extract nginx_*.deb nginx && rm nginx_*.deb ) || \
		echo "No nginx found, so the tests behind a proxy will be skipped."

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.service: pyproject.toml client/pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable . --editable ./client
	touch $@

$(VENV)/.development: pyproject.toml client/pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable '.[dev,dask]' --editable ./client
	touch $@ $(VENV)/.service

# FinancePy pins older NumPy and Numba, so it gets an environment of its own.
.venv-financepy/.installed:
	$(PYTHON) -m venv .venv-financepy
	.venv-financepy/bin/python -m pip install --quiet --disable-pip-version-check financepy==1.1.2
	touch $@

# PyFENG is under the GPL. It is only timed, so it and stochastic-rs stay out of the service's environment.
.venv-peers/.installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check \
		pyfeng==0.5.0 statsmodels stochastic-rs==2.6.0 websockets
	touch $@
