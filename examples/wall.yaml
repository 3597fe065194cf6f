# The shipped arm behind a wall. With no gains given, its filter brakes and adapts.
system: arm
barriers:
  - {kind: half_space, frame: tool, point: [0.7, 0, 0], normal: [-1, 0, 0]}
  - {kind: joint_limits}
  - {kind: joint_speeds}
motion:
  waypoints: [[0.0, -1.1, 1.9, 0.4], [0.1, -0.3, 0.8, 0.4]]
