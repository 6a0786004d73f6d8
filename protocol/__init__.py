"""Messages, their encoding, and the channel that carries them."""
