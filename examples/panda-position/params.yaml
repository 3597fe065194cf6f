# A Panda that takes joint positions at 125 Hz, kept behind a wall. Its simulated servos lag by
# 60 ms and answer 16 ms late. It needs `pip install example-robot-data`.
format_version: 1
system: arm
episodes: 1
robot:
  urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
  command: position
filter: {rate: 125}
barriers:
  - {kind: half_space, frame: panda_hand, point: [0.5, 0, 0], normal: [-1, 0, 0]}
  - {kind: joint_limits, clearance: 0.02}
  - {kind: joint_speeds}
motion:
  excite: 20
  waypoints: [[0.0, -0.6, 0.0, -2.2, 0.0, 1.6, 0.8]]
stress: {seconds: 3}
plant:
  servo_stiffness: [3000, 3000, 3000, 2500, 1000, 1000, 600]
  servo_damping: [150, 150, 150, 125, 50, 50, 30]
  torque_lag: 0.01
  delay: 0.016
  payload: {panda_hand: 1.0}
  rotor_inertia: 0.1
  coulomb_friction: 1.0
  viscous_friction: 0.5
  encoder_step: 0.00001
  velocity_noise: 0.005
