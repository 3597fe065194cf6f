# A Panda with an unknown payload and friction, kept behind a wall. Its fingers are a mimic pair,
# so they are locked.
format_version: 1
system: arm
episodes: 2
robot:
  urdf: panda.urdf
barriers:
  - {kind: half_space, frame: panda_hand, point: [0.5, 0, 0], normal: [-1, 0, 0]}
motion:
  seconds: 2.0
  waypoints:
    - [0.0, -0.6, 0.0, -2.2, 0.0, 1.6, 0.8]
    - [0.1, 0.1, 0.1, -1.9, 0.3, 2.0, 0.3]
    - [0.6, -0.5, -0.3, -2.0, -0.4, 1.4, 1.2]
    - [-0.3, 0.2, 0.2, -1.8, 0.2, 2.1, 0.5]
    - [-0.5, -0.6, 0.3, -2.3, -0.2, 1.7, 1.0]
dataset: {segment: 0.3}
plant:
  payload: {panda_hand: 1.0}
  coulomb_friction: 0.2
  viscous_friction: 0.3
