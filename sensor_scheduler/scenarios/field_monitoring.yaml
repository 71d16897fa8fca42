# Six drones map the temperature over a 50 m square. This is a field document, read by field_model_node and
# simulator_node; the scheduler's budget is in field_monitoring.params.yaml. Units are metres, seconds and °C.
format: 1
dt: 0.2
grid: {shape: [6, 6], spacing: 10, origin: [0, 0]}
mean: 20
diffusion: 2     # m²/s
decay: 0.02      # the share of a departure from the mean that fades in a second
noise: 0.1       # the variance that each point gains in a second
noise_length: 15 # how far those disturbances reach

sensors:
  - {name: drone1/thermometer, odometry: drone1/odom, V: 0.05}
  - {name: drone2/thermometer, odometry: drone2/odom, V: 0.05}
  - {name: drone3/thermometer, odometry: drone3/odom, V: 0.2}
  - {name: drone4/thermometer, odometry: drone4/odom, V: 0.2}
  - {name: drone5/thermometer, odometry: drone5/odom, V: 0.2}
  - {name: drone6/thermometer, odometry: drone6/odom, V: 0.2}
  - {name: mast/thermometer, position: [25, 25], V: 0.02}

# The routes that simulator_node flies. Real robots need none: field_model_node goes by their odometry alone.
patrols:
  - {odometry: drone1/odom, speed: 6, waypoints: [[3, 3], [47, 3], [47, 47], [3, 47]]}
  - {odometry: drone2/odom, speed: 5, waypoints: [[38, 38], [38, 12], [12, 12], [12, 38]]}
  - {odometry: drone3/odom, speed: 5, waypoints: [[25, 2], [2, 25], [25, 48], [48, 25]]}
  - {odometry: drone4/odom, speed: 4, waypoints: [[48, 48], [2, 2]]}
  - {odometry: drone5/odom, speed: 4, waypoints: [[2, 48], [48, 2]]}
  - {odometry: drone6/odom, speed: 7, waypoints: [[47, 25], [47, 3], [3, 3], [3, 47], [47, 47]]}
