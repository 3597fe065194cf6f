# pdl import ur-20_02_10-30sec_12harm.csv --mapping mapping.yaml
# The files have no header. Their inputs are motor currents, so `scale` is N m per A.
columns:
  t: 1
  q: 2..7
  dq: 8..13
  u: {column: 14..19, scale: [14.87, 13.26, 11.13, 10.62, 11.03, 11.47]}
