id: fddcsi_pilot_planner
label: Pilot Planner
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: pilot_type
  label: Pilot type
  dtype: int
  default: '1'
  options: ['1', '2']
  option_labels: ['1: several symbols', '2: one symbol']
- id: comb
  label: Comb
  dtype: int
  default: '4'
- id: feedback_bits
  label: Feedback bits
  dtype: raw
  default: None
- id: method
  label: Method
  dtype: string
  default: enhanced
  options: [enhanced, published]
  option_labels: [Enhanced, Published]
  hide: part
- id: feedback
  label: Feedback
  dtype: string
  default: air
  options: [air, wired]
  option_labels: [Over the air, Wired]
- id: calibration
  label: Calibration file
  dtype: file_open
  default: ''

inputs:
- domain: message
  id: paths
- domain: message
  id: data
  optional: true

outputs:
- domain: message
  id: bursts
- domain: message
  id: plans
- domain: message
  id: announcements
  optional: true
  hide: ${ feedback != 'wired' }
- domain: message
  id: sent
  optional: true

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.pilot_planner(
        ${link},
        pilot_type=${pilot_type},
        comb=${comb},
        feedback_bits=${feedback_bits},
        method=${method},
        feedback=${feedback},
        calibration=${calibration},
    )
  callbacks:
  - set_pilot_type(${pilot_type})
  - set_comb(${comb})
  - set_feedback_bits(${feedback_bits})

documentation: |-
  Answers each sounding with pilots beamformed at its paths, one turnaround (s) after its rx_time.

  In, paths: from the NOMP block.
  In, data: extra symbols [symbol, subcarrier, antenna] for the next burst.
  Out, bursts: weights [symbol, subcarrier, antenna] for the pilot generator.
  Out, sent: one message for each burst; a trigger for data.
  Out, plans: the announcement's bytes, for the reconstructor.
  Out, announcements: the same bytes for the user, if wired.

  Pilot type: 1 sends up to one OFDM symbol of pilots for each path; 2 sends one symbol in all.
  Comb: one pilot on every this many subcarriers.
  Feedback bits: the budget of a report, framing aside; at least 16. None or 0 is no budget.
  Method: Published is the paper's algorithm, for comparison.
  Feedback: announcement and report ride in the bursts, or use the message ports (gr-zeromq). Both ends must agree.
  Calibration file: from `fddcsi calibrate`; empty for none.

file_format: 1
