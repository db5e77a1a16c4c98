import signal

# A run in the background starts with SIGINT ignored, and would hand that down to the commands.
signal.signal(signal.SIGINT, signal.default_int_handler)
