id: fddcsi_constellation_view
label: Constellation View
category: '[FDD CSI]'
flags: [python, need_qt_gui]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: order
  label: QAM order
  dtype: raw
  default: '16'
  options: ['4', '16', '64', '256', 'None']
  option_labels: ['4', '16', '64', '256', Other data]
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: ${ 'part' if users == 1 else 'none' }
- id: frame_rate
  label: Frame rate (1/s)
  dtype: real
  default: '10'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: pdus
- domain: message
  id: baseline
  optional: true

asserts:
- ${ order in (4, 16, 64, 256, None) }
- ${ 1 <= users <= 16 }
- ${ 0 < frame_rate <= 60 }

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.constellation_view(${link}, order=${order}, users=${users}, frame_rate=${frame_rate})
    self._${id}_win = self.${id}.qwidget()
    ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
  Shows one user's data with and without CSI side by side, or a constellation for each of several users with their sum rate (bit/s/Hz). SNR, SINR and gain (dB), rates and symbol errors (%) are means of the last 32 frames.

  In, pdus and baseline: from the Equalizer's outputs of those names.

  QAM order: that of the QAM Test Source, against whose pattern errors, SINR and rate are measured. Other data has none of them.
  Users: how many users' frames come in. Leave it at 1 on a user's own host, whatever that user's number.
  Frame rate: the most redraws in a second. A slow screen gets fewer; PDUs never wait for it.

file_format: 1
