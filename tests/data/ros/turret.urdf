<robot name="turret">
  <link name="base"/>
  <link name="table"><inertial><mass value="2"/><inertia ixx="0.05" iyy="0.05" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <link name="boom"><inertial><origin xyz="0.25 0 0"/><mass value="2"/><inertia ixx="0.01" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <link name="hand"><inertial><origin xyz="0.05 0 0"/><mass value="0.2"/><inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <link name="tip"/>
  <link name="fan"/>
  <joint name="spin" type="continuous"><parent link="base"/><child link="table"/><axis xyz="0 0 1"/><limit effort="40" velocity="2"/></joint>
  <joint name="lift" type="revolute"><parent link="table"/><child link="boom"/><origin xyz="0 0 0.3"/><axis xyz="0 1 0"/><limit lower="-2" upper="2" effort="40" velocity="2"/></joint>
  <joint name="tilt" type="revolute"><parent link="boom"/><child link="hand"/><origin xyz="0.5 0 0"/><axis xyz="0 1 0"/><limit lower="-1" upper="1" effort="5" velocity="2"/></joint>
  <joint name="end" type="fixed"><parent link="hand"/><child link="tip"/><origin xyz="0.1 0 0"/></joint>
  <joint name="cooling" type="continuous"><parent link="base"/><child link="fan"/><axis xyz="0 0 1"/><limit effort="1" velocity="50"/></joint>
</robot>
