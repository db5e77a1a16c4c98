id: fddcsi_qam_source
label: QAM Test Source
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: order
  label: QAM order
  dtype: int
  default: '16'
  options: ['4', '16', '64', '256']
- id: symbols
  label: OFDM symbols
  dtype: int
  default: '4'

inputs:
- domain: message
  id: trigger

outputs:
- domain: message
  id: pdus

asserts:
- ${ order in (4, 16, 64, 256) }
- ${ 1 <= symbols <= 64 }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.qam_source(${link}, order=${order}, symbols=${symbols})

documentation: |-
  A pseudo-random QAM pattern, the same in every frame, so that the Constellation View can count its errors.

  In, trigger: any message makes one frame. The station's paths output gives one for each downlink burst.
  Out, pdus: a flat complex vector of unit mean power, for the Precoder.

  OFDM symbols: how many the pattern fills.

file_format: 1
