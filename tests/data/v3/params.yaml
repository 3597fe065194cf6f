format_version: 1
system: arm
robot: {command: position}
filter: {rate: 50}
barriers:
  - {kind: half_space, links: all, point: [0.7, 0, 0], normal: [-1, 0, 0]}
  - {kind: joint_limits}
  - {kind: joint_speeds}
