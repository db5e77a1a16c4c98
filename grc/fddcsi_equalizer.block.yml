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
  make: fddcsi.equalizer(${link}, compare=${compare})

documentation: |-
  Recovers the Precoder's data at the user. It measures the beamformed channel on the frame's reference symbol and divides by it.

  In, pdus: from the user terminal's data output.
  Out, pdus: a flat complex vector, as the Precoder was given it but filled up to whole OFDM symbols, with the keys pdu_num and snr_db (dB, mean over the tones). With Compare it also has gain_db: received power over that of the baseline (dB).
  Out, baseline: the copy that was sent without CSI.

  Compare: as on the Precoder.

file_format: 1
