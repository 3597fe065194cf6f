format_version: 1  # of this file
system: biped  # biped, or arm for any fixed-base robot
seed: 0  # sensor noise, held-out steps and training
episodes: 3  # T fits, T + 1 experiments

plant:  # the true robot, unknown to the learner
  backend: mujoco  # mujoco, pinned, bridge, ros2, or file.py:Class
  inertia_scale: 10.0  # × every link's inertia
  mass_scale: 1.0  # × every link's mass
  link_mass_scale: {}  # × mass, by URDF link
  link_com_offset: {}  # m, by URDF link
  payload: {}  # kg at a link's origin, by URDF link
  load_change: null  # in mid-run, such as {time: 2.0, payload: {tool: 1.5}}
  motor_gain: 1.0  # torque ÷ command; one, or one for each motor
  torque_lag: 0.0  # s, time constant of the motors' torque, or of a servo's setpoint
  servo_stiffness: null  # N m/rad, under position or velocity commands; null chooses
  servo_damping: null  # N m s/rad, likewise; one, or one for each motor
  rotor_inertia: 0.0  # kg m², at each motor's joint
  coulomb_friction: 0.0  # N m, at each motor's joint
  viscous_friction: 0.0  # N m s/rad, at each motor's joint
  load_friction: 0.0  # more dry friction, ÷ motor torque
  stiction: 0.0  # N m more dry friction at rest
  stiction_speed: 0.1  # rad/s at which stiction has fallen to 1/e
  joint_stiffness: null  # N m/rad from motor to link; one, or one for each motor; null is rigid
  backlash: 0.0  # rad of free play from motor to link, in all
  encoder_step: 0.0  # rad, quantum of measured positions
  velocity_noise: 0.0  # rad/s, standard deviation
  velocity_filter: 0.0  # s, time constant of a low-pass filter
  delay: 0.0  # s, from command to torque
  options: {}  # for the bridge or a plant of your own

filter:  # the safety filter
  enabled: true  # false leaves the nominal controller alone, clipped
  alpha: null  # 1/s, gain of the CBF condition; null is braking for an arm, or else 70
  alpha_e: null  # 1/s, gain of the exponential extension; braking needs both null
  margin: 0.0  # units of dh_e/dt, a fixed δ̄: one or one each; with servos, units of h
  rate: 1000.0  # Hz, the control loop
  adapt: null  # allow for torque that the model does not explain; null: when braking
  torque_rate: null  # N m/s that a command may change by, one or one each; null is no limit
  acceleration: null  # rad/s² that position or velocity commands may ask for; null chooses

dataset:  # from a log to residuals
  smoothing: 0.021  # s, Savitzky–Golay window
  settle: 0.03  # s dropped at the start of each step
  max_gap: null  # s; data is split at a longer gap; null follows the log's rate
  max_missing: 0.2  # share of time in gaps that rejects
  segment: 1.0  # s; longer steps are cut into pieces
  max_rows: 100000  # kept from one log, as long stretches

learner:  # from residuals to an estimator
  kind: structured  # structured, pdl (the paper's), or file.py:Class
  hidden: 50  # units in each of two ReLU layers
  batches: 1500  # Adam steps
  batch_size: 256  # samples in each
  learning_rate: 0.003  # initial; decays to zero
  input_noise: 0.1  # standard deviations added to inputs
  held_out: 0.25  # share held out at a time
  as_printed: false  # pdl: Algorithm 1 alone, with no damping, context, noise or margins
  damping: 0.65  # pdl: weight of the last estimate; below 0 overshoots
  context_input: true  # pdl: the network also sees the context
  phase_window: null  # pdl: phases of a step to train on; null is all, or as printed [0.5, 1]
  network: auto  # structured: add a network always, never, or if it helps (auto)
  memory: 40000  # structured: rows kept from all episodes
  safeguards: auto  # use coverage and caution always, never, or except with pdl (auto)
  coverage: 0.9  # level of the calibrated margin; null for none
  margin_factor: 1.0  # × that margin, to allow for the unforeseen
  band: 0.03  # pdl: units of h; its margin covers ticks below it
  caution: 0.003  # units of h given up far from the training data; null for no fallback

safety:  # what makes the runner stop
  heartbeat_timeout: 2.0  # s of silence from the flow
  max_stale_ticks: 20  # in a row without new sensor data
  max_infeasible_ticks: 100  # in a row with an infeasible QP
  max_saturated_ticks: 250  # in a row at a torque limit
  max_missed_deadlines: 50  # in a row, on the wall clock
  hang_timeout: 5.0  # s that a simulated tick or a stop may take
  start_tolerance: 0.1  # rad or m from the task's start; speeds, ten times that a second

runner:  # where experiments run
  address: null  # such as tcp://127.0.0.1:5555; null starts one
  keys: null  # folder from `pdl keys`; needed off loopback
  tick: auto  # compiled, reference (Pinocchio and OSQP) or auto
  wall_clock: false  # pace a simulation in real time
  timeout: 10.0  # s to wait for an answer
  arm_timeout: 300.0  # s to wait for `pdl runner arm`

tracking:  # MLflow
  experiment: pdl  # MLflow experiment
  note: ""  # free text, shown in MLflow and the report

campaign:  # `pdl schedule`
  target: 0.001  # m, or a barrier's own unit; learning stops at or below this violation
  tolerance: 0.0  # in the same units; this much more still counts as no worse
  drift_factor: 3.0  # × the held-out error that counts as drift

stress:  # `pdl stress`, for fixed-base robots
  seconds: 2.0  # s in each trial
  tolerance: 0.001  # m or rad past a barrier that still holds
  speed_tolerance: 0.1  # rad/s or m/s, likewise
  mass: 0.03  # ± share by which each link's mass varies
  motor_gain: 0.02  # ± share, for each motor
  friction: 0.2  # ± share of the plant's friction
  payload: 0.0  # kg, the most that is added at the last link
  delay: 0.0  # s, the most that is added to the plant's
  obstacle_speed: 0.5  # m/s at which named spheres pass the robot; 0 leaves them
  blocked: 1.0  # s, the longest that a joint is blocked
  missed_calls: 3  # the most that are missed in a row
  target_noise: 0.01  # rad or m, the deviation of a noisy harmless target
  swing: 0.8  # rad or m that a harmless target moves; 0 runs none
  gate: 0  # trials that a campaign's new controller must all hold

robot:  # the nominal model
  urdf: null  # a five-link biped; null is AMBER-3M
  rotor_inertia: 0.0  # kg m²; AMBER-3M's motors have 0.42632
  torque_limit: 250.0  # N m

gait:  # the nominal controller
  file: null  # from `pdl gait design`; null is the shipped gait
  kp: [2150.0, 2150.0, 2850.0, 775.0]  # N m/rad: sk, sh, nsh, nsk
  kd: [29.0, 60.0, 80.0, 18.0]  # N m s/rad

barrier:  # the filter's constraints
  m: 18.0  # how late the window on the stone closes
  a: 0.1  # share of the window still to close at τ = 1
  contact: true  # keep the stance foot loaded and inside its cone
  friction: 0.75  # friction coefficient that the filter assumes
  min_load: 0.4  # least normal force, as a share of weight
  joint_limits: true  # keep hips and knees inside the URDF's limits

course:  # the stones
  spacings: [0.375, 0.425, 0.325, 0.4, 0.34, 0.43, 0.365, 0.32, 0.41, 0.345, 0.38, 0.325, 0.43, 0.335, 0.37, 0.345]  # m between stone centres, the first from the stance foot
  file: null  # from `pdl course`; replaces spacings
  stone_width: 0.04  # m
  physical: false  # raised stones with gaps between them; else marks
  extra_width: 0.01  # m by which a raised stone is wider
  friction: 1.0  # the simulated ground's friction coefficient
