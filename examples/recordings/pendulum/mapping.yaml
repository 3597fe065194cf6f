# pdl import trajectory_0*.csv --mapping mapping.yaml
columns:
  t: time
  q: pos_meas1..2
  dq: vel_meas1..2
  u: tau_meas1..2
