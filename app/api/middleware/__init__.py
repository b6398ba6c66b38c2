"""What happens around every request. These are plain ASGI, which costs a request microseconds."""
