# A KUKA LWR4+. docs/import.md says where its files are published.
format_version: 1
system: arm
robot:
  urdf: kuka_lwr4.urdf
barriers:
  - {kind: half_space, frame: lwr_7_link, point: [0.7, 0, 0], normal: [-1, 0, 0]} # a wall
filter: {alpha: 30, alpha_e: 30}
