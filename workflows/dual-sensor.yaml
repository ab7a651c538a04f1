# A dual-sensor streamer at 20 m, with noise and dead groups. Its Vz is reversed and 30% too weak,
# which the run finds and corrects.
model:
  earth:
    planes:
      - {depth: 280, reflectivity: 0.35, slope_x: 0.04}
      - {depth: 600, reflectivity: 0.12, slope_x: -0.02}
  source: {signature: airgun, peak: 24}
  recording: {samples: 400, dt: 0.004}
  shots: {count: 4, depth: 6}
  receivers: {channels: 120, interval: 12.5, near_offset: 100, depth: 20}
  files:
    runs/dual-sensor/pressure.sgy: {noise: 0.01, dead: [17, 60]}
    runs/dual-sensor/vz.sgy: {sensor: vz, gain: -0.7, noise: 0.02, dead: [33]}
    runs/dual-sensor/exact.sgy: {direct_wave: false, receiver_ghost: false}
input:
  pressure: runs/dual-sensor/pressure.sgy
  vz: runs/dual-sensor/vz.sgy
steps:
  - deghost_receiver: {method: dual_sensor}
output:
  directory: runs/dual-sensor/run
  segy: runs/dual-sensor/result.sgy
