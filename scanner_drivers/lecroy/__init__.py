"""Teledyne LeCroy X-Stream and MAUI oscilloscopes, over TCP (VICP) or USB (USBTMC)."""
