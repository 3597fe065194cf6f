# A Panda that takes joint positions at 125 Hz, at a table with a wall across it. Its simulated
# servos lag by 60 ms and answer 16 ms late. The filter never reads `plant`.
format_version: 1
system: arm
robot:
  urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
  command: position
filter: {rate: 125}
barriers:
  - kind: half_space
    links: all
    except: [panda_leftfinger, panda_rightfinger]
    point: [0, 0, 0]
    normal: [0, 0, 1]
  - {kind: box, links: all, center: [0.55, 0, 0.05], size: [0.4, 0.02, 0.1], keep: outside}
  - {kind: joint_limits, clearance: 0.02}
  - {kind: joint_speeds}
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
