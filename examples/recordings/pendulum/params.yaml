# DFKI's double pendulum. docs/import.md says where its files are published.
format_version: 1
system: arm
robot:
  urdf: double_pendulum.urdf
barriers:
  - {kind: half_space, frame: Link2, point: [0, 0.25, 0], normal: [0, -1, 0]} # a wall
filter: {alpha: 30, alpha_e: 30}
