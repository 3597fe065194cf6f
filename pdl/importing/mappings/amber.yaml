# The AMBER Lab's CSV layout. Columns count from 1, and -1 is the last.
# On hardware the inputs are motor currents: copy this file and set each `scale` to N m per unit.
format_version: 1
layout: left_right
columns:
  t: {column: 1, unit: ms}
  stance_leg: {column: 6}
  q_torso: {column: 7, unit: rad}
  q_left_knee: {column: 8, unit: rad}
  q_left_hip: {column: 9, unit: rad}
  q_right_hip: {column: 10, unit: rad}
  q_right_knee: {column: 11, unit: rad}
  dq_torso: {column: 12, unit: rad/s}
  dq_left_knee: {column: 13, unit: rad/s}
  dq_left_hip: {column: 14, unit: rad/s}
  dq_right_hip: {column: 15, unit: rad/s}
  dq_right_knee: {column: 16, unit: rad/s}
  u_left_knee: {column: 25, unit: N m, scale: 1.0}
  u_left_hip: {column: 26, unit: N m, scale: 1.0}
  u_right_hip: {column: 27, unit: N m, scale: 1.0}
  u_right_knee: {column: 28, unit: N m, scale: 1.0}
  stone_center: {column: -1, unit: m}
