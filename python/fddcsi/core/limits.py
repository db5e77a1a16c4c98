"""The largest inputs that are accepted. Past them comes a refusal, before any large allocation."""

MAX_ANTENNAS = 1024
MAX_POSITION = 1e6  # metres from the origin
MAX_SUBCARRIERS = 32768
MAX_CHANNEL_VALUES = 1 << 22  # subcarriers × antennas
MAX_FFT_SIZE = 65536
MAX_PATHS = 256
MAX_MESSAGE_BYTES = 8192
MAX_PDU_VALUES = 1 << 25
MAX_MEASUREMENT_BYTES = 1 << 30
MAX_TEXT_BYTES = 1 << 20  # link files and other settings
