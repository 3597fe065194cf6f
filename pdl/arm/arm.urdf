<?xml version="1.0"?>
<!-- An invented four-joint arm of about 0.9 m reach. At q = 0 it points along x. -->
<robot name="arm">
  <!-- On one line: white space in a link with no inertia would change controllers' checksums. -->
  <link name="base"><collision><origin xyz="0 0 0.03"/><geometry><cylinder radius="0.07" length="0.06"/></geometry></collision></link>
  <link name="turret">
    <inertial>
      <origin xyz="0 0 0.15"/>
      <mass value="3.0"/>
      <inertia ixx="0.03" ixy="0" ixz="0" iyy="0.03" iyz="0" izz="0.01"/>
    </inertial>
    <collision>
      <origin xyz="0 0 0.195"/>
      <geometry><cylinder radius="0.05" length="0.27"/></geometry>
    </collision>
  </link>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0.2 0 0"/>
      <mass value="3.0"/>
      <inertia ixx="0.005" ixy="0" ixz="0" iyy="0.045" iyz="0" izz="0.045"/>
    </inertial>
    <collision>
      <origin xyz="0.2 0 0" rpy="0 1.5707963 0"/>
      <geometry><cylinder radius="0.04" length="0.4"/></geometry>
    </collision>
  </link>
  <link name="forearm">
    <inertial>
      <origin xyz="0.17 0 0"/>
      <mass value="2.0"/>
      <inertia ixx="0.003" ixy="0" ixz="0" iyy="0.025" iyz="0" izz="0.025"/>
    </inertial>
    <collision>
      <origin xyz="0.175 0 0" rpy="0 1.5707963 0"/>
      <geometry><cylinder radius="0.03" length="0.35"/></geometry>
    </collision>
  </link>
  <link name="hand">
    <inertial>
      <origin xyz="0.07 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.001" ixy="0" ixz="0" iyy="0.003" iyz="0" izz="0.003"/>
    </inertial>
    <collision>
      <origin xyz="0.075 0 0"/>
      <geometry><box size="0.15 0.05 0.03"/></geometry>
    </collision>
  </link>
  <link name="tool"/>
  <joint name="waist" type="revolute">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="100" velocity="8"/>
  </joint>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.3"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.2" upper="2.2" effort="150" velocity="8"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.4 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.8" upper="2.8" effort="80" velocity="8"/>
  </joint>
  <joint name="wrist" type="revolute">
    <parent link="forearm"/>
    <child link="hand"/>
    <origin xyz="0.35 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.5" upper="2.5" effort="30" velocity="8"/>
  </joint>
  <joint name="flange" type="fixed">
    <parent link="hand"/>
    <child link="tool"/>
    <origin xyz="0.15 0 0"/>
  </joint>
</robot>
