# A Panda that takes torques at 500 Hz, at a table with a wall across it. It carries a payload that
# its URDF does not have. The filter never reads `plant`.
format_version: 1
system: arm
robot:
  urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
filter: {rate: 500}
nominal:
  kp: [800, 1500, 800, 1200, 250, 250, 150]
  kd: [45, 110, 45, 80, 12, 14, 8]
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
  torque_lag: 0.002
  delay: 0.002
  payload: {panda_hand: 2.0}
  rotor_inertia: 0.3
  coulomb_friction: 0.5
  viscous_friction: 0.5
  encoder_step: 0.00001
  velocity_noise: 0.005
