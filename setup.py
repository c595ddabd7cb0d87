"""The one thing that pyproject.toml cannot say: tutorials/ is installed inside zoo, for `zoo tutorials`."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["zoo*", "guides*", "inference*"]), "zoo.tutorials"],
    package_dir={"zoo.tutorials": "tutorials"},
)
