# Every target sets up what it needs in a virtual environment. With ROS 2 sourced that uses it; otherwise, ROS wheels.
PYTHON ?= python3
ROS_EXTRA ?= ros
PINS ?=

ifeq ($(AMENT_PREFIX_PATH),)
  VENV ?= .venv
  EXTRAS := [$(ROS_EXTRA)]
else
  VENV ?= .venv-$(or $(ROS_DISTRO),sourced)
  VENV_FLAGS := --system-site-packages
  # A ROS install is built against its system's NumPy, so pip must not replace that.
  PINS += $(shell $(PYTHON) -c "import numpy; print('numpy==' + numpy.__version__)" 2>/dev/null)
endif

PIP := $(VENV)/bin/python -m pip install --quiet
KERNELS := $(shell find sensor_scheduler -name "*.pyx" -o -name "*.pxd")

.PHONY: demo test test-jazzy test-kilted lint clean

demo: $(VENV)/.package
	$(VENV)/bin/sensor-scheduler demo $(ARGS)

test: $(VENV)/.tools
	@$(VENV)/bin/python -m compileall -q sensor_scheduler  # the tests start about a hundred processes
	$(VENV)/bin/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

# The oldest and the newest that we support. Jazzy's matplotlib 3.6 has no wheel for its Python.
test-jazzy:
	$(MAKE) test VENV=.venv-oldest PYTHON=python3.12 PINS="'numpy==1.26.*' 'scipy==1.11.*' 'matplotlib==3.7.*' 'pyparsing==3.1.*'"

test-kilted:
	$(MAKE) test VENV=.venv-newest PYTHON=python3.12 ROS_EXTRA=ros-kilted

lint: $(VENV)/.tools
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

clean:
	rm -rf .venv .venv-* build *.egg-info $(shell find sensor_scheduler -name "*.so")

$(VENV)/.package: setup.py $(KERNELS)
	@echo "Installing into $(VENV) and compiling the solver, which takes a minute or two."
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	$(PIP) --editable '.$(EXTRAS)' $(PINS)
	touch $@

$(VENV)/.tools: $(VENV)/.package requirements-dev.txt
	$(PIP) --requirement requirements-dev.txt $(PINS)
	touch $@
