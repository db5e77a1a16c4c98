id: fddcsi_simulated_station_radio
label: Simulated Station Radio
category: '[FDD CSI]'
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
-   id: address
    label: Address
    dtype: string
    default: 127.0.0.1:52800
-   id: allow_remote
    label: Allow Other Hosts
    dtype: bool
    default: 'False'
    hide: part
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
-   dtype: complex
    multiplicity: ${ link.antennas }
-   domain: message
    id: command
    optional: true

outputs:
-   dtype: complex
    multiplicity: ${ link.antennas }
-   domain: message
    id: truth
    optional: true
-   domain: message
    id: async_msgs
    optional: true

asserts:
- ${ 1 <= users <= 16 }

templates:
    imports: from gnuradio import fddcsi
    make: |-
        fddcsi.simulated_station_radio(
            ${link},
            ${address},
            allow_remote=${allow_remote},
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
    The station's half of the FDD Channel block, which documents the other parameters. It holds the air, and up to Users Simulated User Radios in other flowgraphs join it. Without one it receives noise.

    Inputs: what the station transmits, tagged as for a USRP Sink with the length tag "packet_len".
    Outputs: what it receives, tagged as by a USRP Source.
    truth: the downlink channel of each burst and user.
    async_msgs: gr-uhd's reports.
    command: a dict with the key "stop" ends the streams.

    Address: host:port to listen on.
    Allow Other Hosts: accept an address that is not loopback. Nobody is authenticated.

file_format: 1
