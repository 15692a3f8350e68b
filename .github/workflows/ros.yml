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
    env:
      PIP_BREAK_SYSTEM_PACKAGES: "1"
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
          # The second MCAP reader, and a numba new enough to use, for the distribution's numpy.
          python3 -m pip install --ignore-installed --no-deps zstandard mcap
          if [ ${{ matrix.distro }} = humble ]; then python3 -m pip install "numba>=0.59" "numpy<1.25"; fi
      - name: Build and test, launch files included
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          python3 -c "import launch_pytest"
          colcon build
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
          python-version: "3.11"
      - run: bash .ci/run
