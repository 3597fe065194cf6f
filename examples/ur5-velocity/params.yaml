# A UR5 that takes joint velocities at 500 Hz, kept above a table. Its simulated servos lag by
# 30 ms and answer 16 ms late. It needs `pip install example-robot-data`.
format_version: 1
system: arm
episodes: 1
robot:
  urdf: package://example-robot-data/robots/ur_description/urdf/ur5_robot.urdf
  command: velocity
filter: {rate: 500}
barriers:
  - {kind: half_space, frame: tool0, point: [0, 0, 0.25], normal: [0, 0, 1]}
  - {kind: joint_limits, clearance: 0.02}
  - {kind: joint_speeds}
motion:
  excite: 20
  waypoints: [[0.0, -1.5, 1.3, -1.2, -1.4, 0.0]]
stress: {seconds: 3}
plant:
  servo_stiffness: [4000, 4000, 3000, 600, 600, 600]
  servo_damping: [300, 300, 200, 40, 40, 40]
  torque_lag: 0.03
  delay: 0.016
  payload: {tool0: 2.0}
  rotor_inertia: 0.2
  coulomb_friction: 2.0
  viscous_friction: 1.0
  encoder_step: 0.00001
  velocity_noise: 0.005
