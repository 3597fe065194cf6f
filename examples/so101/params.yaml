# An SO-101 that takes joint positions at 30 Hz, with every link kept off the table. Its simulated
# servos are soft, and sag. It needs `pip install example-robot-data`.
format_version: 1
system: arm
episodes: 1
robot:
  urdf: package://example-robot-data/robots/so_arm_description/urdf/so101.urdf
  command: position
  torque_limit: 2.9 # only the simulation and the default of filter.acceleration use it
filter: {rate: 30}
barriers:
  - {kind: half_space, links: all, point: [0, 0, 0], normal: [0, 0, 1]}
  - {kind: joint_limits, clearance: 0.005}
motion:
  excite: 20
  waypoints: [[0.0, -0.4, 0.0, 0.2, 0.0, 0.8]]
stress: {seconds: 3, tolerance: 0.002}
plant:
  servo_stiffness: 10
  servo_damping: 0.6
  delay: 0.03
  payload: {gripper_link: 0.1}
  rotor_inertia: 0.028
  coulomb_friction: 0.05
  viscous_friction: 0.05
  encoder_step: 0.00153
  velocity_noise: 0.03
