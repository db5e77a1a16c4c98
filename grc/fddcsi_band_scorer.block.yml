id: fddcsi_band_scorer
label: Band Scorer
category: '[FDD CSI]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: station
  label: Station ID
  dtype: string
  default: ''
- id: uplink_width
  label: In-band width (Hz)
  dtype: raw
  default: None
- id: downlink_width
  label: Out-of-band width (Hz)
  dtype: raw
  default: None
- id: pilot_type
  label: Pilot type
  dtype: int
  default: '1'
  options: ['1', '2']
- id: comb
  label: Comb
  dtype: int
  default: '4'
- id: method
  label: Method
  dtype: string
  default: enhanced
  options: [enhanced, published]
  option_labels: [Enhanced, Published]

inputs:
- domain: message
  id: soundings

outputs:
- domain: message
  id: scores
  optional: true

asserts:
- ${ not station or station.isidentifier() }

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.band_scorer(
        ${link},
    % if station():
        station=self.${station()},
    % endif
        uplink_width=${uplink_width},
        downlink_width=${downlink_width},
        pilot_type=${pilot_type},
        comb=${comb},
        method=${method},
    )

documentation: |-
  The paper's receive-only experiment. It finds paths at the low edge of each wide sounding (in band), rebuilds the high edge (out of band) from them and a comb of pilots, and scores that on the tones that carried no pilot. The sounding's own noise is part of every score.

  In, soundings: from an Uplink Receiver, [subcarrier, antenna]. If they come too fast, the newest wins.
  Out, scores: an f64 vector of three NMSEs in dB, which are also keys: uplink_nmse_db (the in-band fit), inferred_nmse_db (out of band, without feedback) and downlink_nmse_db (reconstructed).

  Station ID: the ID of the Uplink Receiver, whose calibration corrects the soundings. Empty for none.
  Widths: None is a half and a sixth of the band, the paper's 45 MHz and 15 MHz of 90 MHz.

file_format: 1
