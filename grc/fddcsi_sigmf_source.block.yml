id: fddcsi_sigmf_source
label: SigMF Source
category: '[FDD CSI]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: path
  label: Recording
  dtype: file_open
  default: recording.sigmf-meta
- id: direction
  label: Direction
  dtype: enum
  options: ["'uplink'", "'downlink'"]
  option_labels: [Uplink (at the station), Downlink (at the user)]

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ getattr(link, 'antennas', 1) if 'uplink' in str(direction) else 1 }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.sigmf_source(${link}, ${path}, direction=${direction})

documentation: |-
  Replays a SigMF recording once, in place of a USRP Source, as fast as the flowgraph takes it. Set the blocks after it to lossless.

  Recording: a .sigmf-meta, .sigmf-collection or archive (.sigmf, .sigmf.gz, .sigmf.xz, .sigmf.zip) of any complex sample format. Its rate and channel count must be the link's.

  out: complex samples, full scale 1.0. One stream for each antenna of the link (uplink), or one (downlink). The first sample of each capture carries the tags rx_time, rx_rate (samples/s) and rx_freq (Hz) on every stream, with gr-uhd's types.

file_format: 1
