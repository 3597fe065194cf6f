# An SO-101 that takes joint positions at 30 Hz, at a table with a wall across it. Its simulated
# servos are soft, and sag. The filter never reads `plant`.
format_version: 1
system: arm
robot:
  urdf: package://example-robot-data/robots/so_arm_description/urdf/so101.urdf
  command: position
  actuated: [shoulder_pan, shoulder_lift, elbow_flex, wrist_flex, wrist_roll]
  torque_limit: 2.9
filter: {rate: 30}
barriers:
  - kind: half_space
    links: all
    except: [gripper_link, moving_jaw_so101_v1_link]
    point: [0, 0, 0]
    normal: [0, 0, 1]
  - {kind: box, links: all, center: [0.25, 0, 0.02], size: [0.2, 0.01, 0.04], keep: outside}
  - {kind: joint_limits, clearance: 0.005}
plant:
  servo_stiffness: 10
  servo_damping: 0.6
  torque_lag: 0.0
  delay: 0.03
  payload: {gripper_link: 0.1}
  rotor_inertia: 0.028
  coulomb_friction: 0.05
  viscous_friction: 0.05
  encoder_step: 0.00153
  velocity_noise: 0.03
