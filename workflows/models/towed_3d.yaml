# Three sail lines, two guns firing in turn and six feathered cables, with a file for each line.
earth:
  planes:
    - {depth: 400, reflectivity: 0.3, slope_x: 0.02, slope_y: 0.02}
    - {depth: 780, reflectivity: 0.15, slope_x: -0.03, slope_y: -0.01}
source: {signature: airgun, peak: 24}
recording: {samples: 450, dt: 0.004}
shots: {count: 96, interval: 12.5, guns: [-12.5, 12.5], lines: 3, line_spacing: 150}
receivers:
  {channels: 80, near_offset: 125, depth: 9, cables: 6, cable_spacing: 50, feathering: 3}
files:
  data/sail{line}.sgy: {noise: 0.02}
