<?xml version="1.0"?>
<!-- One link of 0.5 m. At q = 0 it is level, and a positive q raises it. -->
<robot name="pendulum">
  <link name="base"/>
  <link name="rod">
    <inertial>
      <origin xyz="0.25 0 0"/>
      <mass value="1.0"/>
      <inertia ixx="0.001" ixy="0" ixz="0" iyy="0.02" iyz="0" izz="0.02"/>
    </inertial>
  </link>
  <joint name="pivot" type="continuous">
    <parent link="base"/>
    <child link="rod"/>
    <axis xyz="0 -1 0"/>
    <limit effort="30" velocity="20"/>
  </joint>
</robot>
