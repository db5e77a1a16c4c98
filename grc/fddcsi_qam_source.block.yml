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
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: part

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
  make: fddcsi.qam_source(${link}, order=${order}, symbols=${symbols}, users=${users})

documentation: |-
  A pseudo-random QAM pattern, the same in every frame, so that the Constellation View can count its errors.

  In, trigger: any message makes one frame. The station's sent output gives one for each downlink burst.
  Out, pdus: complex values of unit mean power, flat or [user, value], for the Precoder.

  OFDM symbols: how many the pattern fills.
  Users: each gets a pattern of its own.

file_format: 1
