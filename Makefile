# Each target sets up what it needs, in virtual environments inside the checkout.
PYTHON ?= python3
VENV := .venv
JAZZY := .venv-jazzy
HUMBLE := .venv-humble
BARE := .venv-bare
DATA ?= ../shared/data/truth ../shared/data/more_truth
DEVICES ?= ../shared/data/boat/imu.csv $(wildcard ../shared/data/recordings/*turtlebot*)
PIP = -m pip install --quiet --disable-pip-version-check

# A sourced ROS 2 is used as it is. Otherwise ROS 2 comes from wheels, where there are any.
SYSTEM_ROS := $(shell test -n "$$ROS_DISTRO" && $(PYTHON) -c "import rclpy" 2>/dev/null && echo yes)
GENERATORS := ament-package ament-cmake ament-cmake-include-directories ament-cmake-ros \
	ament-cmake-gmock ament-cmake-gtest ament-cmake-pytest rosidl-core-generators \
	rosidl-default-generators
# This Python, from PATH or from pyenv.
python_of = $(shell for p in python$(1) "$$(pyenv root 2>/dev/null)"/versions/$(1).*/bin/python; \
	do "$$p" -c "" 2>/dev/null && echo "$$p" && break; done)
ON_A_ROBOT := PyYAML "pytest<8.4" "ros-jazzy-rclpy[fastrtps]" ros-jazzy-std-srvs \
	$(foreach kind,sensor geometry nav visualization diagnostic,ros-jazzy-$(kind)-msgs)
with_tf2 = PYTHONPATH="$(CURDIR)/$(1)/tf2/python$${PYTHONPATH:+:$$PYTHONPATH}" \
	LD_LIBRARY_PATH="$(CURDIR)/$(1)/tf2/lib$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}"

.PHONY: demo test lint test-jazzy test-humble test-bare test-install benchmark accuracy \
	train train-heading clean

demo: $(VENV)/.ready
	$(VENV)/bin/vmf-gravity compile
	rm -rf build/demo
	$(VENV)/bin/vmf-gravity demo -o build/demo

test: lint $(VENV)/.tf2
	$(call with_tf2,$(VENV)) timeout 3300 $(VENV)/bin/python -m pytest

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

test-jazzy: $(JAZZY)/.ready
	$(call with_tf2,$(JAZZY)) timeout 1200 $(JAZZY)/bin/python -m pytest test/ros

test-humble: $(HUMBLE)/.ready
	timeout 1500 $(HUMBLE)/bin/python -m pytest test/estimation test/ros/test_robot.py

test-bare: $(BARE)/.ready
	timeout 600 $(BARE)/bin/python -m pytest test/ros/test_robot.py

test-install:
	PYTHON=$(PYTHON) timeout 1500 bash .ci/check_install

accuracy: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.paper
	$(VENV)/bin/python -m benchmarks.accuracy $(wildcard $(DATA)) --plot build/accuracy.png
	$(VENV)/bin/python -m benchmarks.alarms $(wildcard $(DATA))
	$(VENV)/bin/python -m benchmarks.ablation
	$(VENV)/bin/python -m benchmarks.heading $(wildcard $(DATA))
	$(VENV)/bin/python -m benchmarks.drift $(wildcard $(DATA)) --devices $(wildcard $(DEVICES))
	$(if $(wildcard $(DATA)),$(VENV)/bin/python -m benchmarks.calibration $(wildcard $(DATA)))

# Each goes on from its folder in build if it was stopped.
train: $(VENV)/.ready
	$(VENV)/bin/python -m training.fit $(wildcard $(DATA))

train-heading: $(VENV)/.dev
	$(VENV)/bin/python -m training.compass $(wildcard $(DATA))

benchmark: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.speed $(wildcard $(DATA))

clean:
	rm -rf $(VENV) $(JAZZY) $(HUMBLE) $(BARE) build *.egg-info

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

# Ubuntu 22.04's versions, and nothing that its apt lacks. There are no wheels of Humble itself.
$(HUMBLE)/.ready: setup.py
	$(or $(call python_of,3.10),$(error Python 3.10 is needed, on PATH or in pyenv)) -m venv $(HUMBLE)
	$(HUMBLE)/bin/python $(PIP) $(ON_A_ROBOT) numpy==1.21.5 scipy==1.8.0 matplotlib==3.5.1 \
		numba==0.55.1 tqdm==4.57.0 openpyxl==3.0.9
	$(HUMBLE)/bin/python $(PIP) --no-deps -e .
	touch $@

# Ubuntu 24.04's versions, with no numba or rosbags. Its matplotlib 3.6 has no wheel.
$(BARE)/.ready: setup.py
	$(or $(call python_of,3.12),$(PYTHON)) -m venv $(BARE)
	$(BARE)/bin/python $(PIP) $(ON_A_ROBOT) numpy==1.26.4 scipy==1.11.4 matplotlib==3.7.5 \
		tqdm==4.66.2 openpyxl==3.1.2
	$(BARE)/bin/python $(PIP) --no-deps -e .
	touch $@
