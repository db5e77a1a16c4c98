id: fddcsi_fdd_channel
label: FDD Channel
category: '[FDD CSI]'
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
-   id: users
    label: Users
    dtype: int
    default: '1'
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
    options: [random, moving, clusters, rays, fixed]
    option_labels: [New at Each Sounding, Static or Moving, Moving among Clusters, Moving among Rays from a File, Given Paths]
-   id: paths
    label: Paths
    dtype: int
    default: '6'
    hide: ${ 'all' if scene == 'fixed' or scene == 'rays' else 'none' }
-   id: ray_file
    label: File of Rays
    dtype: file_open
    default: ''
    hide: ${ 'none' if scene == 'rays' else 'all' }
-   id: speed
    label: Speed (m/s)
    dtype: real
    default: '1'
    hide: ${ 'all' if scene == 'random' or scene == 'fixed' else 'none' }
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
-   id: path_loss_db
    label: Path Loss (dB)
    dtype: raw
    default: '0'
    hide: part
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
    multiplicity: ${ users }
-   label: station
    dtype: complex
    multiplicity: ${ link.antennas }
-   domain: message
    id: command
    optional: true

outputs:
-   label: user
    dtype: complex
    multiplicity: ${ users }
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
    multiplicity: ${ users }
    optional: true

asserts:
- ${ 1 <= users <= 16 }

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
        % elif scene == 'clusters':
            scene=fddcsi.ClusterScene(${paths}, ${speed}),
        % elif scene == 'rays':
            scene=fddcsi.RayScene(${ray_file}, ${speed}),
        % else:
            scene=fddcsi.FixedScene(${delay}, ${angle}, ${uplink_gain}, ${downlink_gain}),
        % endif
            seed=${seed},
            users=${users},
            path_loss_db=${path_loss_db},
            user_angle=${user_angle},
            patience=${patience},
            pace=${pace},
        )
    callbacks:
    - set_snr_db(${snr_db})
    - set_user_angle(${user_angle})
    - set_speed(${speed})
    - set_path_loss_db(${path_loss_db})

documentation: |-
    The users' radios, a station's radio and the multipath channels between them. To each end it is a USRP Sink (length tag "packet_len") and a USRP Source. Simulated time waits for the ends, so it needs no Throttle.

    Inputs user and station: what each end transmits, as bursts tagged tx_time, packet_len and pdu_num on its first stream, or as a continuous stream without length tags.
    Outputs user and station: what each end receives, tagged rx_time, rx_rate and rx_freq.
    truth: a PDU for each of the station's bursts and each user, with the [subcarrier, antenna] downlink channel at that burst's moment. Its keys include pdu_num, user, tx_time, delay (s), angle (rad), elevation (rad), uplink_gain, downlink_gain and uplink.
    station_async_msgs, user_async_msgs: gr-uhd's reports of acknowledged, late and underflowed bursts and of overflows.
    command: a dict with the key "stop" ends the streams.

    Users: as many as the Base Station is told. Each has its own radio and its own draw of the scene.
    SNR: per antenna and unit-power tone, in both directions: on each burst's mean channel power for one user, and on a channel of unit power for several.
    Radios: realistic ones have their own clocks, uncalibrated chains, coupled antennas, phase noise and occasional faults. The Base Station must calibrate for them. They take only transmit times on a grid of 4 samples, so set Time Grid to 4 at both ends.
    Paths: how many, or how many clusters.
    Speed: of the users, in simulated time. 0 is a static scene.
    Path Loss: weakens the users' signals. One number, or a list with one for each user.
    User Angle: turns the whole scene about the array.
    SNR, Speed, Path Loss and User Angle can change while the flowgraph runs. A bad value is logged and ignored.
    Pace: at most this many soundings in a second of real time. None is as fast as possible.
    Patience: real time for which the simulation waits for a burst that is due.

file_format: 1
