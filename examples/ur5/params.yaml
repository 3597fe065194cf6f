# A UR5 with an unknown payload and friction, kept above a table.
format_version: 1
system: arm
episodes: 2
robot:
  urdf: ur5_robot.urdf
barriers:
  - {kind: half_space, frame: tool0, point: [0, 0, 0.25], normal: [0, 0, 1]}
motion:
  seconds: 1.5
  waypoints:
    - [0.0, -1.5, 1.3, -1.2, -1.4, 0.0]
    - [0.6, -0.9, 1.5, -1.9, -1.8, 0.8]
    - [-0.3, -1.6, 1.1, -0.8, -1.0, -0.5]
    - [-0.8, -0.8, 1.4, -1.6, -1.5, 0.4]
    - [0.2, -1.4, 1.2, -1.3, -2.0, -0.3]
dataset: {segment: 0.3}
plant:
  payload: {tool0: 2.0}
  coulomb_friction: 0.5
  viscous_friction: 0.5
