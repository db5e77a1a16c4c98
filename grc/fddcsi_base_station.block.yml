id: fddcsi_base_station
label: Base Station
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: antennas
  label: Antennas
  dtype: int
  default: link.antennas
  hide: part
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: ${ 'part' if users == 1 else 'none' }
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
- id: self_calibrate
  label: Self-calibrate
  dtype: bool
  default: 'False'
- id: user_angle
  label: Known user angle (rad)
  dtype: raw
  default: None
  hide: ${ 'part' if self_calibrate else 'all' }
- id: tracking
  label: Tracking
  dtype: bool
  default: 'False'
- id: time_grid
  label: TX time grid (samples)
  dtype: int
  default: '1'
  hide: part
- id: options
  label: Estimator options
  dtype: raw
  default: '{}'
  hide: part

inputs:
- domain: stream
  label: rx
  dtype: complex
  multiplicity: ${antennas}
- domain: message
  id: async_msgs
  optional: true
- domain: message
  id: data
  optional: true
- domain: message
  id: reports
  optional: true
  hide: ${ feedback != 'wired' }

outputs:
- domain: stream
  label: tx
  dtype: complex
  multiplicity: ${antennas}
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
  id: announcements
  optional: true
  hide: ${ feedback != 'wired' }
- domain: message
  id: predictions
  optional: true
- domain: message
  id: sent
  optional: true

asserts:
- ${ 1 <= users <= 16 }

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.base_station(
        ${link},
        pilot_type=${pilot_type},
        comb=${comb},
        feedback_bits=${feedback_bits},
        method=${method},
        feedback=${feedback},
        calibration=${calibration},
        tracking=${tracking},
        time_grid=${time_grid},
        users=${users},
        self_calibrate=${self_calibrate},
        user_angle=${user_angle} if ${self_calibrate} else None,
        **${options},
    )
  callbacks:
  - set_pilot_type(${pilot_type})
  - set_comb(${comb})
  - set_feedback_bits(${feedback_bits})

documentation: |-
  The station's whole side of the loop: it hears soundings, answers with beamformed pilots and rebuilds and predicts each user's downlink channel from its reports.

  In, rx: one stream an antenna from the radio, at the link's sample rate (samples/s).
  In, async_msgs: from the radio's sink, to count late bursts and underflows.
  In, data: extra symbols [symbol, subcarrier, antenna] for the next downlink burst.
  In, reports; out, announcements: bytes from and to the user, if wired.
  Out, tx: timed bursts, full scale 1.0. Set the sink's length tag to packet_len.
  Out, csi: the downlink channel [subcarrier, antenna] at the moment of a sounding's pilots, with the keys user, pdu_num, rx_time, estimated_nmse_db and model_mismatch.
  Out, predictions: each user's channel as predicted for each downlink burst.
  Out, sent: one message for each downlink burst; a trigger for data.
  Out, paths: complex gains, with the keys user, delay (s, from the burst's timing), angle and elevation (rad from broadside) and path_id.
  Out, soundings: the uplink channel [subcarrier, antenna] before calibration.

  Antennas: the number of ports; leave it at the link's.
  Users: how many may take turns, up to 16. Give each User Terminal the same.
  Pilot type: 1 sends up to one OFDM symbol of pilots for each path; 2 sends one symbol in all.
  Comb: one pilot on every this many subcarriers.
  Feedback bits: the budget of a report, framing aside; at least 16. None or 0 is no budget.
  Method: Published is the paper's algorithm, for comparison: one user, without prediction or self-calibration.
  Feedback: announcement and report ride in the bursts, or use the message ports (gr-zeromq). Both ends must agree.
  Calibration file: from `fddcsi calibrate`; empty for none.
  Self-calibrate: learn the chains from the loop itself, with the antennas in place, starting from the file if there is one. Angles are then known only up to a common turn, unless a user's angle is known.
  Known user angle: from where user 0's strongest path arrives, in radians from broadside; or None.
  Tracking: for the paths output, start from the last sounding's paths, which is faster and keeps each path_id.
  TX time grid: transmit times are rounded up to a multiple of this many samples.
  Estimator options: a dict of PathEstimator's keywords, such as {'max_paths': 16}.

file_format: 1
