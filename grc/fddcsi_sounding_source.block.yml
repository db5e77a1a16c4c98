id: fddcsi_sounding_source
label: Sounding Source
category: '[FDD CSI]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: timed
  label: Mode
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Timed bursts, Continuous stream]
- id: soundings
  label: Soundings
  dtype: int
  default: '0'
  hide: ${ 'none' if soundings else 'part' }
- id: first_number
  label: First Number
  dtype: int
  default: '0'
  hide: part
- id: time_grid
  label: Time Grid (samples)
  dtype: int
  default: '1'
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'none' if user else 'part' }

inputs:
- domain: message
  id: clock
  optional: ${ not timed }
- domain: message
  id: messages
  optional: true
- domain: message
  id: async_msgs
  optional: true

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ soundings >= 0 and first_number >= 0 and time_grid >= 1 }
- ${ 0 <= user < 16 }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.sounding_source(${link}, timed=${timed}, soundings=${soundings}, first_number=${first_number}, time_grid=${time_grid}, user=${user})

documentation: |-
  Sends the user's uplink bursts: a preamble, the messages that wait, and one pilot symbol.

  clock: from the user's Pilot Extractor. In timed mode each message is answered by a burst, one turnaround after its rx_time.

  messages: PDUs of bytes, such as gain reports. As many as fit the sounding period ride in the next burst.

  async_msgs: from the USRP Sink, to count late bursts and underflows.

  out: complex samples, full scale 1.0. Timed bursts have no samples between them, and the tags tx_time, packet_len (samples) and pdu_num; set the USRP Sink's length tag name to packet_len. The continuous stream has a burst each sounding period, tagged pdu_num, and zeros between.

  Soundings: the stream ends after this many bursts; 0 means never.

  Time Grid: tx_time is rounded up to a multiple of this many samples.

  User: this user's number at the station, from 0 to 15.

file_format: 1
