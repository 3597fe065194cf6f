# DFKI's double pendulum. Its URDF and logs are published on GitHub, in
# dfki-ric-underactuated-lab/double_pendulum, commit 1e8544e6 (BSD-3).
# Learn from trajectory_00.csv, _01 and _04.
# Judge on 20220812-061157-PM_measured.csv, with judging.yaml.
format_version: 1
system: arm
robot:
  urdf: double_pendulum.urdf
barriers:
  - {kind: half_space, frame: Link2, point: [0, 0.25, 0], normal: [0, -1, 0]} # a wall
filter: {alpha: 30, alpha_e: 30}
