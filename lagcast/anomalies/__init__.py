"""Outages, level shifts and delay shifts: finding them, flagging them, and taking them out of the training data."""
