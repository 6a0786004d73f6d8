"""The problem: devices, the network that joins them, and the MW grid."""
