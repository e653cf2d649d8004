"""What is measured on fitted kernels: peaks, regions, many inputs and sources."""
