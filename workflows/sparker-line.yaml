# A site survey: a sparker whose shots vary, and a cable of 24 channels, in 22 m of water. The steps
# take no options, since they count times in the signal's periods. The `model` section writes the
# input; for your own line, delete it and change the path.
model:
  earth:
    planes:
      - {depth: 22, reflectivity: 0.35, slope_x: 0.01}
      - {depth: 31, reflectivity: 0.12, slope_x: -0.02}
      - {depth: 52, reflectivity: -0.1}
  source: {signature: ricker, peak: 600}
  recording: {samples: 800, dt: 0.000125}
  shots: {count: 96, interval: 1, depth: 0.3}
  receivers: {channels: 24, interval: 1, near_offset: 5, depth: 0.4}
  files:
    runs/sparker-line/line.sgy: {noise: 0.02, unsteady: 0.15}
input:
  pressure: runs/sparker-line/line.sgy
steps:
  - match_shots
  - remove_direct_wave
  - deghost_receiver
  - deghost_source
  - remove_multiples
  - designature
output:
  directory: runs/sparker-line/run
  segy: runs/sparker-line/result.sgy
