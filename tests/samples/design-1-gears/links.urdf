<robot name="tiny">
<link name="base"><inertial><origin xyz="0 0 0.15" /><mass value="1.0" /><inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" /></inertial></link>
<link name="turret"><inertial><origin xyz="0 0 0.15" /><mass value="2" /><inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" /></inertial></link>
<link name="upper"><inertial><origin xyz="0 0 0.15" /><mass value="1.0" /><inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" /></inertial></link>
<link name="fore"><inertial><origin xyz="0 0 0.15" /><mass value="1.0" /><inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" /></inertial></link>
<link name="tool" />
<joint name="pan" type="revolute"><parent link="base" /><child link="turret" /><origin xyz="0 0 0.3" rpy="0 0 0" /><axis xyz="0 0 1" /><limit lower="-2.5" upper="2.5" effort="80" velocity="3" /></joint>
<joint name="lift" type="revolute"><parent link="turret" /><child link="upper" /><origin xyz="0 0 0.3" rpy="0 0 0" /><axis xyz="0 1 0" /><limit lower="-2.5" upper="2.5" effort="80" velocity="3" /></joint>
<joint name="elbow" type="revolute"><parent link="upper" /><child link="fore" /><origin xyz="0 0 0.3" rpy="0 0 0" /><axis xyz="0 1 0" /><limit lower="-2.5" upper="2.5" effort="80" velocity="3" /></joint>
<joint name="tip" type="fixed"><parent link="fore" /><child link="tool" /><origin xyz="0 0 0.3" rpy="0 0 0" /><axis xyz="0 1 0" /></joint>
</robot>