# pdl score CONTROLLER 20220812-061157-PM_measured.csv --mapping judging.yaml
columns:
  t: time
  q: pos1..2
  dq: vel1..2
  u: tau1..2
