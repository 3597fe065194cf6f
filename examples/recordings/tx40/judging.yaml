# pdl score CONTROLLER pos_read_data.csv curr_data.csv --mapping judging.yaml
# Two files side by side, both on the motors' side, with no time and no velocity.
rate: 5000
trim: [4.5, 7.5]
files:
  pos_read_data.csv:
    columns:
      q: {column: Joint_1..6, offset: [0, -1.5707963, 1.5707963, 0, 0, 0]}
      dq: derive
  curr_data.csv:
    columns:
      u: Joint_1..6
gear: # the sixth motor also turns with the fifth joint
  - [32, 0, 0, 0, 0, 0]
  - [0, 32, 0, 0, 0, 0]
  - [0, 0, 45, 0, 0, 0]
  - [0, 0, 0, -48, 0, 0]
  - [0, 0, 0, 0, 45, 0]
  - [0, 0, 0, 0, 32, 32]
