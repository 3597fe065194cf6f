# Gymnasium's Reacher, with its fingertip between two walls.
system: arm
robot:
  urdf: reacher.urdf
  rotor_inertia: 0.5 # a guess; the simulator has 1, and damping that this model lacks
filter:
  rate: 50 # one call for each step of the environment
barriers:
  - {kind: half_space, frame: fingertip, point: [0, 0.1, 0], normal: [0, -1, 0]}
  - {kind: half_space, frame: fingertip, point: [0.05, 0, 0], normal: [1, 0, 0]}
  - {kind: joint_limits, joints: [joint1], lower: -2.0, upper: 2.0}
