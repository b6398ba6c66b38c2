"""Nowcasting methods, each behind the protocol in `base`."""
