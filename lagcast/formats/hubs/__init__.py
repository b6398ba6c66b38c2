"""The files of forecasting hubs, in and out."""
