"""Serves both pip and colcon. A [project] table in pyproject.toml would break colcon."""

from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "vmf_gravity"
MANIFEST = ElementTree.parse("package.xml").getroot()
MESSAGES = [
    "sensor-msgs",
    "geometry-msgs",
    "nav-msgs",
    "visualization-msgs",
    "diagnostic-msgs",
    "std-srvs",
]


def ros_wheels(prefix):
    return [f"{prefix}rclpy[fastrtps]", *(prefix + name for name in MESSAGES)]


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    # With --symlink-install, this file is run through a link in another folder.
    long_description=Path(__file__).resolve().with_name("README.md").read_text(encoding="utf-8"),
    maintainer=MANIFEST.findtext("maintainer"),
    license=MANIFEST.findtext("license"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"], f"{NAME}.estimation.tilt": ["weights.npz"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
        # `ros2 run` looks here, while pip puts entry points in bin.
        (f"lib/{NAME}", glob("scripts/*")),
    ],
    entry_points={"console_scripts": [f"vmf-gravity = {NAME}.cli:main"]},
    python_requires=">=3.10",
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "numba>=0.55",
        "beautifulsoup4>=4.10",
        "matplotlib>=3.5",
        "openpyxl>=3.0",
        "PyYAML",
        "tqdm>=4.57",
    ],
    extras_require={
        "ros": ros_wheels("ros-"),
        "ros-jazzy": ros_wheels("ros-jazzy-"),
        "test": [
            "pytest<8.4",
            "pytest-xdist",
            "rosbags>=0.11",
            "mcap",
            "lz4",
            "zstandard",
            "pandas",
            "psutil",
            "vqf",
        ],
        "dev": [
            "ruff",
            "mypy",
            "types-PyYAML",
            "types-tqdm",
            "ahrs==0.4.0",
            "imufusion>=1.3",
            "cma",
            "jax==0.10.*; python_version >= '3.11'",
        ],
    },
    zip_safe=False,
)
