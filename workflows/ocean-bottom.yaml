# Zhang (2007), section 3.5: hydrophones on the seabed, where the notches are 2.5 Hz apart. The
# wavelet stands in for a geophone, and the multiples are predicted with no move to the sea surface.
model:
  earth:
    layers: [{depth: 300, velocity: 2250}]
  source: {kind: line, signature: ricker, peak: 20}
  recording: {samples: 450, dt: 0.004}
  shots: {depth: 6}
  receivers: {kind: fixed, channels: 601, interval: 10, depth: seabed}
  files:
    runs/ocean-bottom/pressure.sgy: {}
    runs/ocean-bottom/upgoing.sgy: {direct_wave: false, receiver_ghost: false}
    runs/ocean-bottom/exact.sgy:
      {direct_wave: false, source_ghost: false, receiver_ghost: false, multiples: false}
  wavelet: runs/ocean-bottom/signature.txt
input:
  pressure: runs/ocean-bottom/pressure.sgy
survey:
  source: line
  earth: flat
  wavelet: runs/ocean-bottom/signature.txt
steps:
  - deghost_receiver: {method: ocean_bottom}
  - deghost_source
  - remove_multiples: {terms: all, subtract: direct}
output:
  directory: runs/ocean-bottom/run
  segy: runs/ocean-bottom/result.sgy
