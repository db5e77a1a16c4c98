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
- id: predict
  label: Predict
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
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: part
- id: snr_db
  label: Downlink SNR (dB)
  dtype: raw
  default: None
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
- ${ 1 <= users <= 16 }

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.precoder(
        ${link},
        use_csi=${use_csi},
        predict=${predict},
        compare=${compare},
        max_age=${max_age},
        users=${users},
        snr_db=${snr_db},
    )
  callbacks:
  - set_use_csi(${use_csi})
  - set_predict(${predict})

documentation: |-
  Beamforms data at unit total power on each tone: a matched beam for one user, regularised zero forcing for several. Of several, a user whose CSI is stale or flagged, or who cannot be separated from another, is left out. Without CSI each user's data leaves from one antenna, the next for each frame.

  In, csi: from the base station, which then forms the beams afresh as each frame leaves. CSI from elsewhere, or changed on the way, is used as it is.
  In, pdus: complex values of unit mean power, flat or [user, value], of at most 64 OFDM symbols. It fills the usable tones, lowest first; zeros fill the last symbol.
  Out, pdus: a reference symbol for each user and then the data, [symbol, subcarrier, antenna], for the base station's data input. One frame leaves with each downlink burst, which must still fit the sounding period.

  Use CSI: False sends as if there were none. It can change while the flowgraph runs.
  Predict: use the CSI predicted for the frame's moment; False holds the newest CSI. It can change while the flowgraph runs.
  Compare: send each frame again without CSI, in the same burst. Set it on the Equalizer too.
  Max CSI age: one CSI serves at most this many frames.
  Users: as on the Base Station.
  Downlink SNR: regularises zero forcing. None takes each user's uplink SNR.

file_format: 1
