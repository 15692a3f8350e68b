name: ROS 2
on: [push, pull_request]

jobs:
  colcon:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted]
    container: ros:${{ matrix.distro }}-ros-base
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/vmf_gravity
      - name: Install dependencies
        run: |
          apt-get update
          apt-get install --yes python3-pip
          rosdep update --rosdistro ${{ matrix.distro }}
          rosdep install --from-paths src --ignore-src --rosdistro ${{ matrix.distro }} --default-yes
      - name: Build and test, launch files included
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          python3 -c "import launch_pytest"
          colcon build
          source install/setup.bash
          vmf-gravity demo
          # The tests, unlike the package, need other people's bag libraries.
          PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install rosbags mcap zstandard \
            "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"
          colcon test --event-handlers console_direct+ --return-code-on-test-failure

  wheels:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.10
            3.12
            3.11
      - run: bash .ci/run
