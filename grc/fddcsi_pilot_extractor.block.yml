id: fddcsi_pilot_extractor
label: Pilot Extractor
category: '[FDD CSI]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: direction
  label: Direction
  dtype: enum
  options: ["'uplink'", "'downlink'"]
  option_labels: [Uplink (at the station), Downlink (at the user)]
- id: lossless
  label: Lossless
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'all' if 'uplink' in str(direction) else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ getattr(link, 'antennas', 1) if 'uplink' in str(direction) else 1 }

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: messages
  optional: true
- domain: message
  id: clock
  optional: true
- domain: message
  id: losses
  optional: true

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.pilot_extractor(${link}, ${direction}, lossless=${lossless}, user=${user})

documentation: |-
  Finds each burst, takes out DC and the frequency and sampling offsets, and publishes its pilots. A channel of gain 1 reads 1.

  in: complex samples at the link's rate, at any scale. One stream for each antenna (uplink), or one (downlink). The rx_time and rx_rate tags of the first stream are read; without them time counts from 0. A burst that an overflow cuts is dropped.

  pdus: one for each burst. Uplink: the channel, [subcarrier, antenna]. Downlink: the pilots as heard, [symbol, subcarrier]. Keys: shape, pdu_num (the sounding number), rx_time (of the burst's first sample, on the strongest path), pilot_delay (seconds from then to the middle of the first pilot symbol), user, sample_rate (samples/s), frequency_offset (Hz), snr_db, noise_variance (of one value), and the flags clipped, collided, interfered and unsettled. The uplink adds sender (a tag that changes when a user restarts). The downlink adds users (how many share the burst, or 0) and message (bytes; empty if there was none or it failed its CRC).

  messages: each uplink message that passed its CRC, as a PDU of bytes with its burst's pdu_num, rx_time, user and sender.

  clock: a dict with rx_time once every sounding period, for a timed Sounding Source.

  losses: a dict for each burst that was found but dropped, with rx_time, cause (header, version, collision, frequency, damaged or cut), and user or frequency_offset (Hz) where they are known.

  User: whose message to take from a downlink burst that several users share.

  Lossless: wait for slow listeners. That suits a recording, but would overflow a radio.

file_format: 1
