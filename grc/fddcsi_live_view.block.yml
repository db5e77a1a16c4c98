id: fddcsi_live_view
label: Live View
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
  default: ''
- id: user
  label: User ID
  dtype: string
  default: ''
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
  id: scores
  optional: true
- domain: message
  id: csi
  optional: true
- domain: message
  id: paths
  optional: true
- domain: message
  id: soundings
  optional: true
- domain: message
  id: predictions
  optional: true

asserts:
- ${ 0 < frame_rate <= 60 }
- ${ not station or station.isidentifier() }
- ${ not user or user.isidentifier() }

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.live_view(
        ${link},
    % if station():
        station=self.${station()},
    % endif
    % if user():
        user=self.${user()},
    % endif
        frame_rate=${frame_rate},
    )
    self._${id}_win = self.${id}.qwidget()
    ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
  Shows the loop as it runs: the paths over delay, angle and, if the array can see it, elevation; the reconstructed downlink; its error at the pilots and when it is used; self-calibration's state; and the counters. With several users, a menu chooses one. Every input is optional.

  In, scores: from the CSI Scorer, in simulation. It adds the truth, and takes the place of csi.
  In, csi: from the base station.
  In, paths: from the base station or uplink receiver.
  In, soundings: from the same block. The map then shows what was measured, and otherwise the paths' fit.
  In, predictions: from the base station. It adds the station's own estimate of its error when the CSI is used, and says when the user is too fast.

  Station ID: the ID of the Base Station or Uplink Receiver block, for its counters, its calibration and self-calibration's state. Empty for none.
  User ID: the ID of the User Terminal block, for its counters. Empty for none.
  Frame rate: the most redraws in a second. A slow screen gets fewer; PDUs never wait for it.

file_format: 1
