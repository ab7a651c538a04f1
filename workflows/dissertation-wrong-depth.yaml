# Zhang (2007), section 3.4: the headers put the cable at 6.6 m, and it is at 6 m. The amplitudes are
# a little off, and nothing rings.
model:
  earth:
    layers: [{depth: 300, velocity: 2250}]
  source: {kind: line, signature: ricker, peak: 25}
  recording: {samples: 450, dt: 0.004}
  shots: {depth: 2}
  receivers: {channels: 641, interval: 5, depth: 6}
  files:
    runs/dissertation-wrong-depth/pressure.sgy: {receiver_depth_error: 0.6}
    runs/dissertation-wrong-depth/exact.sgy:
      direct_wave: false
      source_ghost: false
      receiver_ghost: false
      source_depth: 1
      receiver_depth: 2.5
  wavelet: runs/dissertation-wrong-depth/signature.txt
input:
  pressure: runs/dissertation-wrong-depth/pressure.sgy
survey:
  source: line
  earth: flat
  wavelet: runs/dissertation-wrong-depth/signature.txt
steps:
  - remove_direct_wave
  - deghost_receiver: {output_depth: 2.5}
  - deghost_source: {output_depth: 1}
output:
  directory: runs/dissertation-wrong-depth/run
  segy: runs/dissertation-wrong-depth/result.sgy
