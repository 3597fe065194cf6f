# A Universal Robots UR10e. docs/import.md says where its files are published.
format_version: 1
system: arm
robot:
  urdf: ur10e.urdf
barriers:
  - {kind: half_space, frame: tool0, point: [0, 0, 0.1], normal: [0, 0, 1]} # the table
filter: {alpha: 30, alpha_e: 30}
