id: fddcsi_precoder
label: Precoder
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: use_csi
  label: Use CSI
  dtype: bool
  default: 'True'
- id: compare
  label: Compare
  dtype: bool
  default: 'False'
- id: max_age
  label: Max CSI age (frames)
  dtype: int
  default: '16'
  hide: part

inputs:
- domain: message
  id: csi
- domain: message
  id: pdus

outputs:
- domain: message
  id: pdus

asserts:
- ${ max_age >= 1 }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.precoder(${link}, use_csi=${use_csi}, compare=${compare}, max_age=${max_age})
  callbacks:
  - set_use_csi(${use_csi})

documentation: |-
  Matched beamforming from the newest CSI, at unit total power on each tone. Without CSI it sends the same power from one antenna, the next for each frame.

  In, csi: from the base station.
  In, pdus: a flat complex vector of unit mean power, of at most 64 OFDM symbols. It fills the usable tones, lowest first; zeros fill the last symbol.
  Out, pdus: a reference symbol and then the data, [symbol, subcarrier, antenna], for the base station's data input. One frame leaves with each downlink burst, which must still fit the sounding period.

  Use CSI: False sends as if there were none. It can change while the flowgraph runs.
  Compare: send each frame again without CSI, in the same burst. Set it on the Equalizer too.
  Max CSI age: one CSI serves at most this many frames.

file_format: 1
