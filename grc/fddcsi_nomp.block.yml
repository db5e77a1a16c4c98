id: fddcsi_nomp
label: NOMP Path Estimator
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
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
- domain: message
  id: pdus

outputs:
- domain: message
  id: pdus

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.nomp(
        ${link},
        calibration=${calibration},
        tracking=${tracking},
        lossless=${lossless},
        **${options},
    )

documentation: |-
  Finds each path's gain, delay and angle in an uplink sounding. If soundings come too fast, the newest wins.

  In, pdus: a channel [subcarrier, antenna] from the pilot extractor.
  Out, pdus: complex gains, with the keys delay (s, from the burst's timing), angle (rad from broadside) and path_id.

  Calibration file: from `fddcsi calibrate`; empty for none.
  Tracking: start from the last sounding's paths, which is faster and keeps each path_id.
  Lossless: drop nothing and spread long searches over all cores, for a recording. Never use it
  with a radio.
  Estimator options: a dict of PathEstimator's keywords, such as {'max_paths': 16}.

file_format: 1
