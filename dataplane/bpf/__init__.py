"""The forwarder for kernels without seg6: two tc-eBPF programs, driven by maps."""
