"""The raw data step: from ADC counts to the pass band of their spectrum, and back to a short signal."""
