id: fddcsi_sigmf_sink
label: SigMF Sink
category: '[FDD CSI]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: path
  label: Name
  dtype: file_save
  default: recording
- id: direction
  label: Direction
  dtype: enum
  options: ["'uplink'", "'downlink'"]
  option_labels: [Uplink (at the station), Downlink (at the user)]
- id: datatype
  label: Sample Format
  dtype: enum
  options: ["'cf32'", "'ci16'"]
  option_labels: [cf32, ci16]
- id: file_per_channel
  label: Layout
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Interleaved, One file a channel]
  hide: part
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No, number each run', 'Yes']

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ getattr(link, 'antennas', 1) if 'uplink' in str(direction) else 1 }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.sigmf_sink(${link}, ${path}, direction=${direction}, datatype=${datatype}, file_per_channel=${file_per_channel}, overwrite=${overwrite}, numbered=True)

documentation: |-
  Records a radio's streams as SigMF: NAME.sigmf-meta and NAME.sigmf-data, or with one file a channel NAME.sigmf-collection and a pair NAME-ch0, NAME-ch1, ... The recording stays readable if the program is killed.

  in: complex samples, full scale 1.0. One stream for each antenna of the link (uplink), or one (downlink). Each rx_time, rx_rate (samples/s) or rx_freq (Hz) tag starts a SigMF capture, so the gap that an overflow leaves is kept.

  Sample Format: ci16 takes half the space, and clips beyond full scale.

  Overwrite: if not, later runs go to NAME-2, NAME-3 and so on.

  If the disk fills up, the recording ends there with a warning and the flowgraph carries on.

file_format: 1
