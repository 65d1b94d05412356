"""The driver for National Instruments cards, through NI-DAQmx."""
