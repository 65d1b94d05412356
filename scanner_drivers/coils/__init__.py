"""Coils whose fields are given in tesla: their settings, their regulation and their steps, for any driver."""
