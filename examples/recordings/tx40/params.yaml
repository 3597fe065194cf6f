# A Stäubli TX40. docs/import.md says where its files are published.
format_version: 1
system: arm
robot:
  urdf: tx40_mdh_modified.urdf
  rotor_inertia: 0.1 # kg m², a first guess; the URDF's last link has no inertia at all
barriers:
  - {kind: half_space, frame: tool0, point: [0, 0, 0.05], normal: [0, 0, 1]} # the table
filter: {alpha: 30, alpha_e: 30}
