# The shipped arm behind a wall, as a robot that takes joint positions at 100 Hz.
format_version: 1
system: arm
robot: {command: position}
filter: {rate: 100}
barriers:
  - {kind: half_space, frame: tool, point: [0.7, 0, 0], normal: [-1, 0, 0]}
