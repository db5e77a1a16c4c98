id: fddcsi_csi_scorer
label: CSI Scorer
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: soundings
  label: Soundings
  dtype: int
  default: '0'
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: part

inputs:
- domain: message
  id: truth
- domain: message
  id: csi
- domain: message
  id: predictions
  optional: true

outputs:
- domain: message
  id: scores
  optional: true
- domain: message
  id: done
  optional: true

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.csi_scorer(
        ${link},
        soundings=${soundings},
        users=${users},
    )

documentation: |-
  Scores a simulated station against the simulator's truth, after one common delay and phase.

  In, truth: from the FDD channel.
  In, csi and predictions: from the base station.
  Out, scores: the CSI and the truth, [2, subcarrier, antenna], with the keys uplink_nmse_db, inferred_nmse_db, downlink_nmse_db and beamforming_loss_db (dB). The keys held_nmse_db and nmse_at_use_db give the error, at that same moment, of what the station knew beforehand: its newest CSI, and its prediction if that port is connected.
  Out, done: connect it to the channel's command port to end the flowgraph.

  Soundings: how many to score before `done`; 0 is for ever.
  Users: as on the Base Station.

file_format: 1
