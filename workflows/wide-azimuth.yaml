# Adaptive deghosting with the gun 2.4 km to the side of the cable, dips across it and a rough sea.
# The `model` section writes the input and the exact answer.
model:
  earth:
    sigma: 240
    planes:
      - {depth: 850, reflectivity: 0.3, slope_x: 0.04, slope_y: 0.05}
      - {depth: 1250, reflectivity: -0.15, slope_x: -0.03, slope_y: -0.06}
  source: {signature: ricker, peak: 50}
  recording: {samples: 550, dt: 0.002, start: 1.7}
  shots: {count: 2, interval: 50, depth: 10, guns: [2400]}
  receivers: {channels: 161, interval: 12.5, depth: 18}
  files:
    runs/wide-azimuth/shots.sgy: {direct_wave: false, multiples: false, noise: 0.01}
    runs/wide-azimuth/exact.sgy:
      {direct_wave: false, source_ghost: false, receiver_ghost: false, multiples: false}
input:
  pressure: runs/wide-azimuth/shots.sgy
steps:
  - deghost_receiver: {method: adaptive, sigma: estimate}
  - deghost_source: {method: adaptive}
output:
  directory: runs/wide-azimuth/run
  segy: runs/wide-azimuth/result.sgy
