# Weglein et al. (2013): two cables, at 11 m and 21 m.
# A finite difference between them fails.
model:
  earth:
    layers: [{depth: 300, velocity: 2250}]
  source: {kind: line, signature: ricker, peak: 25}
  recording: {samples: 400, dt: 0.004}
  shots: {depth: 5}
  receivers: {channels: 481, interval: 6.25, depth: 11}
  files:
    runs/over-under-10m/over.sgy: {}
    runs/over-under-10m/under.sgy: {receiver_depth: 21}
    runs/over-under-10m/exact.sgy: {direct_wave: false, receiver_ghost: false}
input:
  pressure: runs/over-under-10m/over.sgy
  pressure_under: runs/over-under-10m/under.sgy
survey:
  source: line
steps:
  - deghost_receiver: {method: over_under}
output:
  directory: runs/over-under-10m/run
  segy: runs/over-under-10m/result.sgy
