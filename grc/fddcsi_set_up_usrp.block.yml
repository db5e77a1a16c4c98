id: fddcsi_set_up_usrp
label: USRP Set-up
category: '[FDD CSI]'
flags: [show_id, python]

parameters:
- id: radio
  label: Settings
  dtype: raw
  default: setup.station
- id: source
  label: Source ID
  dtype: string
  default: usrp_source
- id: sink
  label: Sink ID
  dtype: string
  default: usrp_sink

asserts:
- ${ source.isidentifier() }
- ${ not sink or sink.isidentifier() }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.set_up_usrp(${radio}, self.${source()}${', self.' + sink() if sink() else ''})

documentation: |-
  Applies a link file to a UHD: USRP Source and Sink of one device before the flowgraph starts: reference and time, channels, rate, antennas, gains, and tuning of all channels at one device time where the device can. It waits for the lock sensors, and refuses a rate, carrier or gain that the device has coerced.

  Settings: the station or the user of a variable that holds fddcsi.load_link_file(name).
  Source ID, Sink ID: the IDs of the two UHD blocks. Leave Sink ID empty for a receiver.

  In both UHD blocks set Device Address to the settings' uhd_args and Sync to No Sync. Set the sink's length tag to packet_len.

file_format: 1
