id: fddcsi_user_terminal
label: User Terminal
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: ${ 'part' if users == 1 else 'none' }
- id: user
  label: User number
  dtype: int
  default: '0'
  hide: ${ 'part' if users == 1 else 'none' }
- id: feedback
  label: Feedback
  dtype: string
  default: air
  options: [air, wired]
  option_labels: [Over the air, Wired]
- id: first_number
  label: First sounding number
  dtype: raw
  default: None
  hide: part
- id: time_grid
  label: TX time grid (samples)
  dtype: int
  default: '1'
  hide: part

inputs:
- domain: stream
  label: rx
  dtype: complex
- domain: message
  id: async_msgs
  optional: true
- domain: message
  id: announcements
  optional: true
  hide: ${ feedback != 'wired' }

outputs:
- domain: stream
  label: tx
  dtype: complex
- domain: message
  id: data
  optional: true
- domain: message
  id: reports
  optional: true
  hide: ${ feedback != 'wired' }

asserts:
- ${ 0 <= user < users <= 16 }

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.user_terminal(
        ${link},
        feedback=${feedback},
        first_number=${first_number},
        time_grid=${time_grid},
        user=${user},
        users=${users},
    )

documentation: |-
  The user's whole side of the loop: it sounds once every sounding period (s), measures the station's pilots and reports their gains.

  In, rx: the radio's stream, at the link's sample rate (samples/s). Its time paces the soundings.
  In, async_msgs: from the radio's sink, to count late bursts and underflows.
  In, announcements; out, reports: bytes from and to the station, if wired.
  Out, tx: timed bursts, full scale 1.0. Set the sink's length tag to packet_len.
  Out, data: the symbols that followed the pilots, [symbol, subcarrier].

  Users: as on the Base Station. With several, this one is silent until it hears the station, and then sounds in its turn.
  User number: from 0, and different for each radio.
  Feedback: announcement and report ride in the bursts, or use the message ports (gr-zeromq). Both ends must agree.
  First sounding number: None is random. It also tells this run from an earlier one, and from another radio with the same number.
  TX time grid: transmit times are rounded up to a multiple of this many samples.

file_format: 1
