"""Running many chains: cores, devices, hosts, checkpoints and progress."""
