id: fddcsi_calibration_panel
label: Calibration Panel
category: '[FDD CSI]'
flags: [python, need_qt_gui]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: station
  label: Station ID
  dtype: string
  default: station
- id: radio
  label: Settings
  dtype: raw
  default: setup.station
  hide: part
- id: rx_gain_db
  label: RX gain (dB)
  dtype: raw
  default: None
  hide: part
- id: tx_gain_db
  label: TX gain (dB)
  dtype: raw
  default: None
  hide: part
- id: usrp
  label: USRP Set-up ID
  dtype: string
  default: usrp_setup
  hide: part
- id: calibration
  label: Start with file
  dtype: file_open
  default: ''
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

asserts:
- ${ station.isidentifier() and usrp.isidentifier() }

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.calibration_panel(${link}, self.${station()}, ${radio}, self.${usrp()}, ${calibration})
    ${gui_hint() % ('self.%s' % id)}
  callbacks:
  - set_gains(${rx_gain_db}, ${tx_gain_db})

documentation: |-
  Guides the calibration of a running station, on a splitter or on the user at a known angle (degrees from broadside). It says what to cable, measures twice and applies the result without retuning. It also saves the result, and checks whether a saved one still holds.

  Station ID: the ID of the Base Station or Uplink Receiver block.
  Settings: the station of a variable that holds fddcsi.load_link_file(name).
  RX gain, TX gain: the variables that change the radio's gains, if any do, so that the panel knows when a calibration no longer holds. They must start at the settings' gains.
  USRP Set-up ID: the ID of that block, which tells the device's identity.
  Start with file: a saved calibration, or empty. One for another device, gain or link is refused.

file_format: 1
