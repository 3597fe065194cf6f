# A KUKA LWR4+. Its URDF and logs are published on GitHub, in
# kjyv/FloBaRoID, commit 4e2e5a29 (LGPL-3).
# Learn from measurements_3.npz.
# Judge on measurements_1.npz.
format_version: 1
system: arm
robot:
  urdf: kuka_lwr4.urdf
barriers:
  - {kind: half_space, frame: lwr_7_link, point: [0.7, 0, 0], normal: [-1, 0, 0]} # a wall
filter: {alpha: 30, alpha_e: 30}
