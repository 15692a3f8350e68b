"""Generate tf2_msgs/TFMessage for the TF tests: the ROS 2 wheels have its parts, but not it.

Usage: python build_tf2_msgs.py PREFIX. Then put PREFIX/python on PYTHONPATH, and PREFIX/lib on
LD_LIBRARY_PATH. It needs a C++ compiler, and the rosidl generators in the running environment.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

FILES = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "package.xml": """<package format="3"><name>tf2_msgs</name><version>0.0.0</version>
<description>TFMessage alone</description><license>Apache-2.0</license>
<maintainer email="maintainers@vmf-gravity.example">vmf_gravity maintainers</maintainer>
<member_of_group>rosidl_interface_packages</member_of_group></package>
""",
    "CMakeLists.txt": """cmake_minimum_required(VERSION 3.21)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
# The wheels' exports name folders of the machine that built them.
get_directory_property(targets IMPORTED_TARGETS)
foreach(target ${targets})
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders MATCHES "^/opt/python/cp")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
  endif()
endforeach()
""",
}


def build(source, prefix):
    path = f"{sys.prefix}/bin{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "AMENT_PREFIX_PATH": sys.prefix}
    options = {
        "CMAKE_PREFIX_PATH": sys.prefix,
        "CMAKE_INSTALL_PREFIX": prefix,
        "Python3_EXECUTABLE": sys.executable,
        "PYTHON_INSTALL_DIR": "python",
        "BUILD_TESTING": "OFF",
    }
    configure = [
        "-S",
        ".",
        "-B",
        "build",
        *(f"-D{name}={value}" for name, value in options.items()),
    ]
    for arguments in (configure, ["--build", "build", "--parallel", "2", "--target", "install"]):
        result = subprocess.run(
            ["cmake", *arguments],
            cwd=source,
            env=environment,
            capture_output=True,
            text=True,
            timeout=900,
        )
        if result.returncode:
            sys.exit(result.stdout[-3000:] + result.stderr[-3000:])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text)
        build(folder, Path(sys.argv[1]).absolute())
