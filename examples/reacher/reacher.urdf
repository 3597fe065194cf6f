<?xml version="1.0"?>
<!-- Gymnasium's Reacher. The lengths, names and limits are the simulator's. The masses are guesses. -->
<robot name="reacher">
  <link name="base"/>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0.05 0 0"/>
      <mass value="0.5"/>
      <inertia ixx="0.0001" ixy="0" ixz="0" iyy="0.0005" iyz="0" izz="0.0005"/>
    </inertial>
  </link>
  <link name="forearm">
    <inertial>
      <origin xyz="0.055 0 0"/>
      <mass value="0.5"/>
      <inertia ixx="0.0001" ixy="0" ixz="0" iyy="0.0005" iyz="0" izz="0.0005"/>
    </inertial>
  </link>
  <link name="fingertip"/>
  <joint name="joint0" type="continuous">
    <parent link="base"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.01"/>
    <axis xyz="0 0 1"/>
    <limit effort="200" velocity="50"/>
  </joint>
  <joint name="joint1" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.1 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="200" velocity="50"/>
  </joint>
  <joint name="tip" type="fixed">
    <parent link="forearm"/>
    <child link="fingertip"/>
    <origin xyz="0.11 0 0"/>
  </joint>
</robot>
