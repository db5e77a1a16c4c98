id: fddcsi_uplink_receiver
label: Uplink Receiver
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: antennas
  label: Antennas
  dtype: int
  default: link.antennas
  hide: part
- id: calibration
  label: Calibration file
  dtype: file_open
  default: ''
- id: tracking
  label: Tracking
  dtype: bool
  default: 'False'
- id: lossless
  label: Lossless (replay)
  dtype: bool
  default: 'False'
- id: options
  label: Estimator options
  dtype: raw
  default: '{}'
  hide: part

inputs:
- domain: stream
  label: rx
  dtype: complex
  multiplicity: ${antennas}

outputs:
- domain: message
  id: paths
  optional: true
- domain: message
  id: soundings
  optional: true

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.uplink_receiver(
        ${link},
        calibration=${calibration},
        tracking=${tracking},
        lossless=${lossless},
        **${options},
    )

documentation: |-
  A station that only listens: it finds each sounding and its paths.

  In, rx: one stream an antenna, at the link's sample rate (samples/s).
  Out, paths: complex gains, with the keys delay (s, from the burst's timing), angle (rad from broadside) and path_id.
  Out, soundings: the uplink channel [subcarrier, antenna] before calibration.

  Antennas: the number of ports; leave it at the link's.
  Calibration file: from `fddcsi calibrate`; empty for none.
  Tracking: start from the last sounding's paths, which is faster and keeps each path_id.
  Lossless: drop nothing and use all cores, for a recording. Never use it with a radio.
  Estimator options: a dict of PathEstimator's keywords, such as {'max_paths': 16}.

file_format: 1
