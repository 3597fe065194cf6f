# A Universal Robots UR10e. Its URDF and logs are published on GitHub, in
# shamilmamedov/dynamic_calibration, commit 11af40e7 (no licence given).
# Learn from ur-20_02_10-30sec_12harm.csv.
# Judge on ur-20_02_19_14harm50sec.csv.
format_version: 1
system: arm
robot:
  urdf: ur10e.urdf
barriers:
  - {kind: half_space, frame: tool0, point: [0, 0, 0.1], normal: [0, 0, 1]} # the table
filter: {alpha: 30, alpha_e: 30}
