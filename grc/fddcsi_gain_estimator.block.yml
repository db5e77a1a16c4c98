id: fddcsi_gain_estimator
label: Gain Estimator
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: feedback
  label: Feedback
  dtype: string
  default: air
  options: [air, wired]
  option_labels: [Over the air, Wired]

inputs:
- domain: message
  id: bursts
- domain: message
  id: clock
  optional: true
- domain: message
  id: announcements
  optional: true
  hide: ${ feedback != 'wired' }

outputs:
- domain: message
  id: messages
- domain: message
  id: clock
  optional: true
- domain: message
  id: reports
  optional: true
  hide: ${ feedback != 'wired' }
- domain: message
  id: data
  optional: true

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.gain_estimator(
        ${link},
        feedback=${feedback},
    )

documentation: |-
  The user's least-squares fit of the announced paths' gains and their common delay. It also answers calibration probes.

  In, bursts: heard symbols [symbol, subcarrier] from the downlink pilot extractor.
  In and out, clock: from the pilot extractor to the sounding source, passed on once earlier bursts are answered.
  In, announcements: bytes from the station, if wired.
  Out, messages: bytes for the sounding source.
  Out, reports: bytes for the station, if wired.
  Out, data: the symbols that followed the pilots, [symbol, subcarrier].

  Feedback: announcement and report ride in the bursts, or use the message ports (gr-zeromq). Both ends must agree.

file_format: 1
