# A Stäubli TX40. Its URDF and logs are published on GitHub, in
# thanhndv212/figaroh-examples, commit c0b5c7f0 (Apache-2.0).
# Learn from pos_read_data.csv and curr_data.csv, to 4.5 s.
# Judge on 4.5 to 7.5 s of them, with judging.yaml.
format_version: 1
system: arm
robot:
  urdf: tx40_mdh_modified.urdf
  rotor_inertia: 0.1 # kg m², a first guess; the URDF's last link has no inertia at all
barriers:
  - {kind: half_space, frame: tool0, point: [0, 0, 0.05], normal: [0, 0, 1]} # the table
filter: {alpha: 30, alpha_e: 30}
