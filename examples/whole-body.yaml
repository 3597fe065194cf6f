# The shipped arm, kept off a table, a ball that may move, and itself.
format_version: 1
system: arm
barriers:
  - {kind: half_space, links: all, point: [0, 0, 0], normal: [0, 0, 1]}
  - {kind: sphere, name: ball, links: all, center: [0.45, 0.6, 0.55], radius: 0.06, keep: outside}
  - {kind: self_collision}
  - {kind: joint_limits}
  - {kind: joint_speeds}
