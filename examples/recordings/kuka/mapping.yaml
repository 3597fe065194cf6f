# pdl import measurements_3.npz --mapping mapping.yaml
columns:
  t: times
  q: positions
  dq: velocities
  u: torques
