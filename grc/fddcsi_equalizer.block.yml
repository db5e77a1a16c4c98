id: fddcsi_equalizer
label: Equalizer
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: compare
  label: Compare
  dtype: bool
  default: 'False'
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: part
- id: order
  label: Test pattern
  dtype: int
  default: '0'
  options: ['0', '4', '16', '64', '256']
  option_labels: [None, QPSK, 16-QAM, 64-QAM, 256-QAM]
  hide: part

inputs:
- domain: message
  id: pdus

outputs:
- domain: message
  id: pdus
- domain: message
  id: baseline
  optional: true
  hide: ${ not compare }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.equalizer(${link}, compare=${compare}, users=${users}, order=${order})

documentation: |-
  Recovers the Precoder's data at the user. It measures the beamformed channel on the frame's reference symbol and divides by it.

  In, pdus: from the user terminal's data output.
  Out, pdus: a flat complex vector, as the Precoder was given it but filled up to whole OFDM symbols, with the keys pdu_num and snr_db (dB, mean over the tones). With Compare it also has gain_db: received power over that of the baseline (dB).
  Out, baseline: the copy that was sent without CSI.

  Compare, Users: as on the Precoder. A frame's key user says whose symbols to recover, so one Equalizer can serve several User Terminals.
  Test pattern: that of the QAM Test Source. The outputs then carry the sinr_db (dB) and the rate (bit/s/Hz) that the received data shows.

file_format: 1
