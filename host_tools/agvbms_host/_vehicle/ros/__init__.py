"""`agvbms ros`: the gauge as a ROS 2 node."""
