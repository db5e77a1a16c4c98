id: fddcsi_fdd_channel
label: FDD Channel
category: '[FDD CSI]'
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '10'
-   id: radio
    label: Radios
    dtype: raw
    default: "'ideal'"
    options: ["'ideal'", "'realistic'"]
    option_labels: [Ideal, Realistic]
-   id: scene
    label: Scene
    dtype: enum
    options: [random, moving, fixed]
    option_labels: [New at Each Sounding, Static or Moving, Given Paths]
-   id: paths
    label: Paths
    dtype: int
    default: '6'
    hide: ${ 'all' if scene == 'fixed' else 'none' }
-   id: speed
    label: Speed (m/s)
    dtype: real
    default: '1'
    hide: ${ 'none' if scene == 'moving' else 'all' }
-   id: delay
    label: Delays (s)
    dtype: real_vector
    default: '[50e-9, 300e-9]'
    hide: ${ 'none' if scene == 'fixed' else 'all' }
-   id: angle
    label: Angles (rad)
    dtype: real_vector
    default: '[0.3, -0.6]'
    hide: ${ 'none' if scene == 'fixed' else 'all' }
-   id: uplink_gain
    label: Uplink Gains
    dtype: complex_vector
    default: '[0.8, 0.6j]'
    hide: ${ 'none' if scene == 'fixed' else 'all' }
-   id: downlink_gain
    label: Downlink Gains
    dtype: complex_vector
    default: '[-0.6j, 0.8]'
    hide: ${ 'none' if scene == 'fixed' else 'all' }
-   id: user_angle
    label: User Angle (rad)
    dtype: real
    default: '0'
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: pace
    label: Pace (soundings/s)
    dtype: raw
    default: 'None'
    hide: part
-   id: patience
    label: Patience (s)
    dtype: real
    default: '5'
    hide: part

inputs:
-   label: user
    dtype: complex
-   label: station
    dtype: complex
    multiplicity: ${ link.antennas }
-   domain: message
    id: command
    optional: true

outputs:
-   label: user
    dtype: complex
-   label: station
    dtype: complex
    multiplicity: ${ link.antennas }
-   domain: message
    id: truth
    optional: true
-   domain: message
    id: station_async_msgs
    optional: true
-   domain: message
    id: user_async_msgs
    optional: true

templates:
    imports: from gnuradio import fddcsi
    make: |-
        fddcsi.fdd_channel(
            ${link},
            snr_db=${snr_db},
            radio=${radio},
        % if scene == 'random':
            scene=fddcsi.RandomScene(${paths}),
        % elif scene == 'moving':
            scene=fddcsi.MovingScene(${paths}, ${speed}),
        % else:
            scene=fddcsi.FixedScene(${delay}, ${angle}, ${uplink_gain}, ${downlink_gain}),
        % endif
            seed=${seed},
            user_angle=${user_angle},
            patience=${patience},
            pace=${pace},
        )
    callbacks:
    - set_snr_db(${snr_db})
    - set_user_angle(${user_angle})

documentation: |-
    A user's radio, a station's radio and the multipath channel between them. To each end it is a USRP Sink (length tag "packet_len") and a USRP Source. Simulated time waits for the ends, so it needs no Throttle.

    Inputs user and station: what each end transmits, as bursts tagged tx_time, packet_len and pdu_num on its first stream, or as a continuous stream without length tags.
    Outputs user and station: what each end receives, tagged rx_time, rx_rate and rx_freq.
    truth: a PDU for each sounding, with the [subcarrier, antenna] downlink channel that the user sees and the keys pdu_num, delay (s), angle (rad), uplink_gain, downlink_gain and uplink.
    station_async_msgs, user_async_msgs: gr-uhd's reports of acknowledged, late and underflowed bursts and of overflows.
    command: a dict with the key "stop" ends the streams.

    SNR: per antenna and unit-power tone, on each sounding's mean channel power, in both directions.
    Radios: realistic ones have their own clocks, uncalibrated chains, 16-bit converters and occasional faults. They take only transmit times on a grid of 4 samples, so set Time Grid to 4 at both ends.
    Speed: of the user, in simulated time. 0 is a static scene.
    User Angle: turns the whole scene about the array. It and the SNR can change while the flowgraph runs.
    Pace: at most this many soundings in a second of real time. None is as fast as possible.
    Patience: real time for which the simulation waits for a burst that is due.

file_format: 1
