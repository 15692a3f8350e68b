# Each target sets up what it needs, in virtual environments inside the checkout.
PYTHON ?= python3
VENV := .venv
JAZZY := .venv-jazzy
DATA ?= ../shared/data/truth
PIP = -m pip install --quiet --disable-pip-version-check

# A sourced ROS 2 is used as it is. Otherwise ROS 2 comes from wheels, where there are any.
SYSTEM_ROS := $(shell test -n "$$ROS_DISTRO" && $(PYTHON) -c "import rclpy" 2>/dev/null && echo yes)
GENERATORS := ament-package ament-cmake ament-cmake-include-directories ament-cmake-ros \
	ament-cmake-gmock ament-cmake-gtest ament-cmake-pytest rosidl-core-generators \
	rosidl-default-generators
with_tf2 = PYTHONPATH="$(CURDIR)/$(1)/tf2/python$${PYTHONPATH:+:$$PYTHONPATH}" \
	LD_LIBRARY_PATH="$(CURDIR)/$(1)/tf2/lib$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}"

.PHONY: demo test lint test-jazzy test-install benchmark accuracy clean

demo: $(VENV)/.ready
	$(VENV)/bin/vmf-gravity compile
	rm -rf build/demo
	$(VENV)/bin/vmf-gravity demo -o build/demo

test: lint $(VENV)/.tf2
	$(call with_tf2,$(VENV)) timeout 2400 $(VENV)/bin/python -m pytest

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

test-jazzy: $(JAZZY)/.ready
	$(call with_tf2,$(JAZZY)) timeout 1200 $(JAZZY)/bin/python -m pytest test/ros

test-install:
	PYTHON=$(PYTHON) timeout 1500 bash .ci/check_install

accuracy: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.paper
	$(VENV)/bin/python -m benchmarks.accuracy $(wildcard $(DATA))

benchmark: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.speed

clean:
	rm -rf $(VENV) $(JAZZY) build *.egg-info

$(VENV)/.ready: setup.py
	$(PYTHON) -m venv $(if $(SYSTEM_ROS),--system-site-packages) $(VENV)
	$(VENV)/bin/python $(PIP) -e .
	$(if $(SYSTEM_ROS),,$(VENV)/bin/python $(PIP) -e ".[ros]" \
		|| echo "No ROS 2 wheels could be installed here; going on without the node.")
	touch $@

$(VENV)/.dev: $(VENV)/.ready
	$(VENV)/bin/python $(PIP) -e ".[test,dev]"
	touch $@

# The wheels lack tf2_msgs, so its one message type is generated. That takes a C++ compiler.
$(VENV)/.tf2: $(VENV)/.ready .ci/build_tf2_msgs.py
	if [ -z "$(SYSTEM_ROS)" ] && $(VENV)/bin/python -c "import rclpy" 2>/dev/null && command -v c++; then \
		$(VENV)/bin/python $(PIP) cmake catkin_pkg $(addprefix ros-,$(GENERATORS) ament-cmake-ros-core) \
		&& $(VENV)/bin/python .ci/build_tf2_msgs.py $(VENV)/tf2; \
	fi
	touch $@

$(JAZZY)/.ready: setup.py .ci/build_tf2_msgs.py
	$(PYTHON) -m venv $(JAZZY)
	$(JAZZY)/bin/python $(PIP) -e ".[ros-jazzy,test]" cmake catkin_pkg \
		$(addprefix ros-jazzy-,$(GENERATORS) python-cmake-module fastrtps-cmake-module)
	$(JAZZY)/bin/python .ci/build_tf2_msgs.py $(JAZZY)/tf2
	touch $@
