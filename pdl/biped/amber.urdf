<?xml version="1.0"?>
<!-- AMBER-3M. Lengths, masses and pitch inertias are the AMBER Lab's published figures
     (github.com/noelc-s/amber_learning). The robot is planar, so only iyy matters; ixx and izz
     repeat it. The limits are this project's choice, not the hardware's. -->
<robot name="amber_3m">
  <link name="torso">
    <inertial>
      <origin xyz="0 0 0.28507"/>
      <mass value="13.0"/>
      <inertia ixx="0.194" ixy="0" ixz="0" iyy="0.194" iyz="0" izz="0.194"/>
    </inertial>
  </link>
  <link name="head"/>
  <joint name="neck" type="fixed">
    <parent link="torso"/>
    <child link="head"/>
    <origin xyz="0 0 0.4999"/>
  </joint>
  <link name="left_thigh">
    <inertial>
      <origin xyz="0 0 -0.1494"/>
      <mass value="3.4261"/>
      <inertia ixx="0.0389" ixy="0" ixz="0" iyy="0.0389" iyz="0" izz="0.0389"/>
    </inertial>
  </link>
  <link name="left_shank">
    <inertial>
      <origin xyz="0 0 -0.171885"/>
      <mass value="0.85216"/>
      <inertia ixx="0.019286025" ixy="0" ixz="0" iyy="0.019286025" iyz="0" izz="0.019286025"/>
    </inertial>
  </link>
  <link name="left_foot"/>
  <joint name="left_hip" type="revolute">
    <parent link="torso"/>
    <child link="left_thigh"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.8" upper="1.2" effort="250" velocity="40"/>
  </joint>
  <joint name="left_knee" type="revolute">
    <parent link="left_thigh"/>
    <child link="left_shank"/>
    <origin xyz="0 0 -0.4064"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.3" upper="2.2" effort="250" velocity="40"/>
  </joint>
  <joint name="left_ankle" type="fixed">
    <parent link="left_shank"/>
    <child link="left_foot"/>
    <origin xyz="0 0 -0.4667"/>
  </joint>
  <link name="right_thigh">
    <inertial>
      <origin xyz="0 0 -0.1494"/>
      <mass value="3.4261"/>
      <inertia ixx="0.0389" ixy="0" ixz="0" iyy="0.0389" iyz="0" izz="0.0389"/>
    </inertial>
  </link>
  <link name="right_shank">
    <inertial>
      <origin xyz="0 0 -0.171885"/>
      <mass value="0.85216"/>
      <inertia ixx="0.019286025" ixy="0" ixz="0" iyy="0.019286025" iyz="0" izz="0.019286025"/>
    </inertial>
  </link>
  <link name="right_foot"/>
  <joint name="right_hip" type="revolute">
    <parent link="torso"/>
    <child link="right_thigh"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.8" upper="1.2" effort="250" velocity="40"/>
  </joint>
  <joint name="right_knee" type="revolute">
    <parent link="right_thigh"/>
    <child link="right_shank"/>
    <origin xyz="0 0 -0.4064"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.3" upper="2.2" effort="250" velocity="40"/>
  </joint>
  <joint name="right_ankle" type="fixed">
    <parent link="right_shank"/>
    <child link="right_foot"/>
    <origin xyz="0 0 -0.4667"/>
  </joint>
</robot>
