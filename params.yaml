format_version: 1  # of this file
system: biped  # biped, or arm for any fixed-base robot
seed: 0  # sensor noise, held-out steps and training
episodes: 3  # T fits, T + 1 experiments

plant:  # the true robot, unknown to the learner
  backend: mujoco  # mujoco, pinned, bridge, or file.py:Class
  inertia_scale: 10.0  # × every link's inertia
  mass_scale: 1.0  # × every link's mass
  link_mass_scale: {}  # × mass, by URDF link
  link_com_offset: {}  # m, by URDF link
  payload: {}  # kg at a link's origin, by URDF link
  rotor_inertia: 0.0  # kg m², at each motor's joint
  coulomb_friction: 0.0  # N m, at each motor's joint
  viscous_friction: 0.0  # N m s/rad, at each motor's joint
  encoder_step: 0.0  # rad, quantum of measured positions
  velocity_noise: 0.0  # rad/s, standard deviation
  velocity_filter: 0.0  # s, time constant of a low-pass filter
  delay: 0.0  # s, from command to torque
  options: {}  # for the bridge or a plant of your own

filter:  # the safety filter
  enabled: true  # false leaves the nominal controller alone, clipped
  alpha: 70.0  # 1/s, gain of the CBF condition
  alpha_e: 70.0  # 1/s, gain of the exponential extension
  margin: 0.0  # units of dh_e/dt, a fixed δ̄: one for all barriers or one each
  rate: 1000.0  # Hz, the control loop

dataset:  # from a log to residuals
  smoothing: 0.021  # s, Savitzky–Golay window
  settle: 0.03  # s dropped at the start of each step
  max_gap: 0.01  # s; data is split at a longer gap
  max_missing: 0.2  # share of time in gaps that rejects
  segment: 1.0  # s; longer steps are cut into pieces
  max_rows: 100000  # kept from one log, as whole segments

learner:  # from residuals to an estimator
  kind: structured  # structured, pdl (the paper's), or file.py:Class
  hidden: 50  # units in each of two ReLU layers
  batches: 1500  # Adam steps
  batch_size: 256  # samples in each
  learning_rate: 0.003  # initial; decays to zero
  input_noise: 0.1  # standard deviations added to inputs
  held_out: 0.25  # share of steps never trained on
  as_printed: false  # pdl: Algorithm 1 alone, with no damping, context, noise or margins
  damping: 0.65  # pdl: weight of the last estimate; below 0 overshoots
  context_input: true  # pdl: the network also sees the context
  network: auto  # structured: add a network always, never, or if it helps (auto)
  memory: 40000  # structured: rows kept from all episodes
  safeguards: auto  # use coverage and caution always, never, or except with pdl (auto)
  coverage: 0.9  # level of the calibrated margin; null for none
  margin_factor: 2.0  # × that margin, for a new controller or task
  band: 0.03  # units of h; the margin covers ticks with h below it
  caution: 0.003  # units of h given up far from the training data; null for no fallback

safety:  # what makes the runner stop
  heartbeat_timeout: 2.0  # s of silence from the flow
  max_stale_ticks: 20  # in a row without new sensor data
  max_infeasible_ticks: 100  # in a row with an infeasible QP
  max_saturated_ticks: 250  # in a row at a torque limit
  max_missed_deadlines: 50  # in a row, on the wall clock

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
  target: 0.001  # m; learning stops at or below this violation
  tolerance: 0.0  # m that still counts as no worse
  drift_factor: 3.0  # × the held-out error that counts as drift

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

course:  # the stones
  spacings: [0.375, 0.425, 0.325, 0.4, 0.34, 0.43, 0.365, 0.32, 0.41, 0.345, 0.38, 0.325, 0.43, 0.335, 0.37, 0.345]  # m between stone centres, the first from the stance foot
  file: null  # from `pdl course`; replaces spacings
  stone_width: 0.04  # m
  physical: false  # raised stones 1 cm wider, with gaps; else marks
  friction: 1.0  # the simulated ground's friction coefficient
