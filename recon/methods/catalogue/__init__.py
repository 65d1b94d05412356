"""One file for each value of --method. `recon.methods.traits.Method` says what such a file holds."""
