"""The latent normal model: its parameters, normal probabilities, and the chance that a rule holds."""
