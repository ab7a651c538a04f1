# One streamer over dipping layers, with noise and two dead groups, and the exact answer.
earth:
  planes:
    - {depth: 280, reflectivity: 0.33, slope_x: 0.03}
    - {depth: 640, reflectivity: 0.14, slope_x: -0.04}
source: {signature: airgun, peak: 24, bubble_period: 0.12}
recording: {samples: 500, dt: 0.004}
shots: {count: 120, interval: 25, depth: 6}
receivers: {channels: 120, interval: 12.5, near_offset: 125, depth: 9}
files:
  data/line.sgy: {noise: 0.02, dead: [23, 71]}
  data/line_exact.sgy:
    {direct_wave: false, source_ghost: false, receiver_ghost: false, multiples: false}
wavelet: data/signature.txt
