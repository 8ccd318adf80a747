#!/usr/bin/env bash
# Puts `ros-python` in a folder: a Python with ROS 2 Jazzy and Cyclone DDS, for the tests of the node.
# The wheels restart every Python that can see them, so they get an environment of their own.
set -euo pipefail
bin=$(realpath "${1:?name a folder on PATH}")
environment=$bin/../share/agvbms-ros

"${PYTHON:-python3}" -m venv "$environment"
"$environment/bin/pip" install --quiet --no-deps --no-compile \
    --requirement "$(dirname "$0")/../../requirements/ros.txt"
printf '#!/bin/sh\nexec "%s/bin/python" "$@"\n' "$environment" >"$bin/ros-python"
chmod +x "$bin/ros-python"
