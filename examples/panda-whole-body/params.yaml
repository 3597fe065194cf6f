# A Panda with an unknown payload and friction, kept off a table, a ball and itself. The waypoints
# lead into each in turn. It needs `pip install example-robot-data`.
format_version: 1
system: arm
episodes: 1
robot:
  urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
barriers:
  - {kind: half_space, links: all, point: [0, 0, 0], normal: [0, 0, 1]}
  - {kind: sphere, links: all, center: [0.4, 0.4, 0.4], radius: 0.1, keep: outside}
  - {kind: self_collision}
  - {kind: joint_limits, clearance: 0.02}
  - {kind: joint_speeds}
motion:
  seconds: 1.5
  waypoints:
    - [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785] # the ready pose
    - [-0.5, 0.8, 0.1, -2.1, 0.4, 2.7, -0.4] # through the table
    - [-0.3, -0.4, 0.4, -1.6, -0.8, 1.4, 1.4]
    - [0.6, 0.0, 0.2, -1.9, 0.2, 1.9, 0.3] # into the ball
    - [0.1, -0.7, -0.4, -2.0, 0.9, 2.2, 1.2]
    - [0.0, -0.2, 0.0, -2.9, 0.0, 0.9, 0.8] # into its own base
    - [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785]
dataset: {segment: 0.3}
plant:
  payload: {panda_hand: 2.0}
  coulomb_friction: 0.2
  viscous_friction: 0.3
