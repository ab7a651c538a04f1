# Zhang (2007), section 3.2: a gun at 2 m and a cable at 6 m over one reflector. Both ghosts go, the
# result is moved to 1 m and 2.5 m, and the free-surface multiples are subtracted as predicted.
model:
  earth:
    layers: [{depth: 300, velocity: 2250}]
  source: {kind: line, signature: ricker, peak: 25}
  recording: {samples: 450, dt: 0.004}
  shots: {depth: 2}
  receivers: {channels: 641, interval: 5, depth: 6}
  files:
    runs/dissertation/pressure.sgy: {}
    runs/dissertation/deghosted.sgy:
      direct_wave: false
      source_ghost: false
      receiver_ghost: false
      source_depth: 1
      receiver_depth: 2.5
    runs/dissertation/exact.sgy:
      direct_wave: false
      source_ghost: false
      receiver_ghost: false
      multiples: false
      source_depth: 1
      receiver_depth: 2.5
  wavelet: runs/dissertation/signature.txt
input:
  pressure: runs/dissertation/pressure.sgy
survey:
  source: line
  earth: flat
  wavelet: runs/dissertation/signature.txt
steps:
  - remove_direct_wave
  - deghost_receiver: {output_depth: 2.5}
  - deghost_source: {output_depth: 1}
  - remove_multiples: {terms: all, subtract: direct}
output:
  directory: runs/dissertation/run
  segy: runs/dissertation/result.sgy
