id: fddcsi_pilot_generator
label: Pilot Generator
category: '[FDD CSI]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: time_grid
  label: Time Grid (samples)
  dtype: int
  default: '1'
  hide: part

inputs:
- domain: message
  id: pdus
- domain: message
  id: async_msgs
  optional: true

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ getattr(link, 'antennas', 1) }

asserts:
- ${ time_grid >= 1 }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.pilot_generator(${link}, time_grid=${time_grid})

documentation: |-
  Turns each PDU of beam weights into a downlink burst. If a burst would clip, all antennas are turned down together, and the user's extractor undoes it.

  pdus: complex weights, [symbol, subcarrier, antenna], 0 where empty. Keys: shape, pdu_num (the sounding number), and optionally tx_time (a tuple of whole seconds and their fraction), message (bytes) and control_weights (the beam of the preamble and message, one value an antenna; without it they reach everywhere). A burst for several users also has users (their number) and messages (a dict from a user's number to its bytes); message then goes to those who have none. A burst due before the end of the previous one is dropped.

  async_msgs: from the USRP Sink, to count late bursts and underflows.

  out: one stream for each antenna, full scale 1.0, with no samples between bursts. A burst's first sample on the first stream has the tags tx_time, packet_len (samples) and pdu_num. Set the USRP Sink's length tag name to packet_len.

  Time Grid: tx_time is rounded up to a multiple of this many samples.

file_format: 1
