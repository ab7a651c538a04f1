# A 2D line of field data, from the raw records to a zero-phase result. Change the path, run
# `upwave check`, and add to `survey` whatever the headers lack.
input:
  pressure: line12.sgy
survey:
  # source_depth: 6
  # receiver_depth: 10
  # geometry: {near_offset: 262, group_interval: 25, shot_interval: 25, first_channel: far}
steps:
  # - edit_traces: {kill_channels: [7, 31-34], kill_shots: 1042}
  - attenuate_noise
  - remove_direct_wave
  - deghost_receiver
  - deghost_source
  - remove_multiples
  - designature  # To choose the band: `designature: {band: [4, 8, 55, 70]}`
output:
  directory: runs/line12
  segy: runs/line12.sgy
