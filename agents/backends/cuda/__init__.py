"""The CUDA back end: kernels.cu, launched through CuPy."""
