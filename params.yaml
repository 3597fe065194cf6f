# Other settings take their defaults. docs/reference/settings.md lists them all.
format_version: 1  # the version of params.yaml's format
system: biped  # biped, or arm for any fixed-base robot
seed: 0  # sensor noise, held-out steps and training
episodes: 3  # how often to learn; the robot runs once more

plant:  # the true robot, unknown to the learner
  inertia_scale: 10.0  # × every link's inertia

learner:  # from residuals to an estimator
  kind: structured  # structured, pdl (the paper's), or file.py:Class

barrier:  # the filter's constraints
  joint_limits: true  # keep hips and knees inside the URDF's limits

course:  # the stones
  stone_width: 0.04  # m
  physical: false  # raised stones with gaps between them; else marks
