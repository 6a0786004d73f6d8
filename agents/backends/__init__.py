"""Table kernels behind one interface: NumPy (the reference), C, and CUDA."""
