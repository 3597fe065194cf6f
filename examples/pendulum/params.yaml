format_version: 1
system: arm
episodes: 1
robot: {urdf: pendulum.urdf}
nominal: {kind: "mine.py:Wave"}
barriers:
  - {kind: custom, name: "mine.py:AboveTable", options: {height: -0.1}}
  - {kind: joint_speeds, limit: 3.0}
motion: # with a nominal controller of one's own, this gives only the start and the duration
  waypoints: [[0.5], [0.5]]
  seconds: 5
filter: {alpha: 20, alpha_e: 20}
dataset: {segment: 0.3}
plant: {backend: "mine.py:HeavyRod"}
