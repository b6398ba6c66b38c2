"""Nowcasts, trends and hub forecasts, as plain data."""
